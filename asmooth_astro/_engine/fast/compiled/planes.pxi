# Padded images, the stencils that convolve them, and the tiles in which they have holes.

TILE_SHAPE = (TILE_HEIGHT, TILE_WIDTH)

# What the largest pixel becomes in single precision; the sum of any image still fits.
cdef double SINGLE_PEAK = 2.0**80


cdef enum:
    # Pixels that lie scattered in memory are fetched this many places ahead in their list.
    AHEAD = 12


cdef struct Box:
    # The first and the last row and column.
    Py_ssize_t top, bottom, left, right


cdef inline Py_ssize_t round_up(Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    return (n + step - 1) // step * step


cdef tuple tiles_of(Py_ssize_t height, Py_ssize_t width):
    return (height - 1) // TILE_HEIGHT + 1, (width - 1) // TILE_WIDTH + 1


@cython.final
cdef class Rows:
    """A C-contiguous image of floats or bools, read a row at a time as doubles.

    An image of float64 reads as 0 wherever ``where`` is False.
    """

    cdef object image, where
    cdef const double* values
    cdef const float* singles
    cdef const unsigned char* flags
    cdef readonly Py_ssize_t height, width

    def __init__(self, image, where=None):
        cdef const double[:, ::1] values
        cdef const float[:, ::1] singles
        cdef const unsigned char[:, ::1] flags
        self.image, self.where = image, where
        self.height, self.width = image.shape
        if image.dtype == bool:
            where = image
        elif image.dtype == np.float32:
            singles = image
            self.singles = &singles[0, 0]
        else:
            values = image
            self.values = &values[0, 0]
        if where is not None:
            flags = where.view(np.uint8)
            self.flags = &flags[0, 0]

    cdef inline void prefetch(self, Py_ssize_t y, Py_ssize_t x, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, start = y * self.width + x
        for i in range(n // LANES + 1 if self.values else 0):
            PREFETCH(self.values + start + i * LANES)
        for i in range(n // 16 + 1 if self.singles else 0):
            PREFETCH(self.singles + start + i * 16)
        for i in range(n // 64 + 2 if self.flags else 0):
            PREFETCH(self.flags + start + i * 64)

    cdef inline const double* read(self, double* room, Py_ssize_t y, Py_ssize_t x,
                                   Py_ssize_t n) noexcept nogil:
        """Return n values, which are put in ``room`` if they have to be converted."""
        cdef Py_ssize_t i, start = y * self.width + x
        if self.singles:
            for i in range(n):
                room[i] = self.singles[start + i]
        elif not self.values:
            loops.widen_row(room, self.flags + start, n)
        elif self.flags and memchr(self.flags + start, 0, n):
            loops.widen_row(room, self.flags + start, n)
            for i in range(n):
                room[i] *= self.values[start + i]
        else:
            return self.values + start
        return room


@cython.final
cdef class Plane:
    """An image of zeros, in whole tiles, inside a margin that spares bounds checks."""

    cdef double[::1] memory
    cdef readonly Py_ssize_t height, width, margin
    #: The largest magnitude of the pixels that it was loaded or binned from.
    cdef public double largest
    cdef double* origin
    cdef Py_ssize_t first, stride

    def __init__(self, shape, Py_ssize_t margin):
        self.height, self.width = shape
        self.margin = margin = max(margin, 2)
        cdef Py_ssize_t left = round_up(margin, LANES)
        # An odd number of cache lines a row keeps a column from filling one cache set.
        self.stride = (2 * left + round_up(self.width, TILE_WIDTH) + LANES) | LANES
        n_rows = 2 * margin + round_up(self.height, TILE_HEIGHT)
        self.memory = np.zeros(n_rows * self.stride + LANES)
        self.first = ((LANES - <size_t>&self.memory[0] // 8 % LANES) % LANES
                      + margin * self.stride + left)
        self.origin = &self.memory[self.first]

    @property
    def values(self):
        """The image, as an array."""
        return np.ndarray((self.height, self.width), float, self.memory.base, 8 * self.first,
                          (8 * self.stride, 8))

    cdef inline double* at(self, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
        return self.origin + y * self.stride + x

    cdef inline void fold(self, Folded* out, Py_ssize_t y, Py_ssize_t x, Py_ssize_t width,
                          Py_ssize_t reach) noexcept nogil:
        """Round a span's surroundings to single precision, the same in any unit."""
        loops.fold(out, self.at(y, x), self.stride, width, reach, SINGLE_PEAK / self.largest)

    def load(self, Rows image, Py_ssize_t top, Py_ssize_t bottom, Py_ssize_t first_row=0):
        """Copy these rows of an image, whose ``first_row`` is this plane's first.

        Return their largest magnitude.
        """
        cdef Py_ssize_t y
        cdef double most = 0
        cdef double* out
        cdef const double* row
        assert image.width == self.width and bottom - first_row <= self.height
        with nogil:
            for y in range(top, bottom):
                out = self.at(y - first_row, 0)
                row = image.read(out, y, 0, self.width)
                if row != out:
                    memcpy(out, row, self.width * sizeof(double))
                    most = max(most, loops.largest(out, self.width))
        return most if image.values else 1.0

    def halve(self, Plane fine, Py_ssize_t top, Py_ssize_t bottom):
        """Set these rows to the sums of 2 by 2 blocks of ``fine``."""
        cdef Py_ssize_t y, x
        cdef const double* a
        cdef const double* b
        cdef double* out
        with nogil:
            for y in range(top, bottom):
                out, a, b = self.at(y, 0), fine.at(2 * y, 0), fine.at(2 * y + 1, 0)
                for x in range(self.width):
                    out[x] = (a[2 * x] + b[2 * x]) + (a[2 * x + 1] + b[2 * x + 1])

    def convolve(self, Plane source, Stencil stencil, Py_ssize_t top, Py_ssize_t bottom):
        """Set these rows to ``source`` convolved with the stencil.

        The rest of their tiles is set too, so the plane's padding is no longer zero.
        """
        assert stencil.reach <= source.margin and top % TILE_HEIGHT == 0
        with nogil:
            stencil.apply_to_box(self, source, top, bottom, 0, self.width)


@cython.final
cdef class Stencil:
    """Weights that are symmetric in both axes, ready to convolve spans.

    They are the square array ``outline``, times ``profile`` along each axis.
    """

    cdef readonly Py_ssize_t reach
    cdef readonly double total
    cdef Term* terms
    cdef Tap* taps
    cdef Py_ssize_t n_terms, n_taps

    def __init__(self, const double[:, ::1] outline, const double[::1] profile):
        cdef Py_ssize_t size = outline.shape[0], reach = size // 2, dx, dy
        cdef const double* column
        cdef bint adds
        self.reach = reach
        self.terms = <Term*>PyMem_Malloc(size * sizeof(Term))
        self.taps = <Tap*>PyMem_Malloc(size * (size + 2) * sizeof(Tap))
        if not self.terms or not self.taps:
            raise MemoryError
        for dx in range(size):
            for dy in range(size):
                self.total += outline[dx, dy] * profile[dx] * profile[dy]
        for dx in range(reach, WIDEST_PAD, -1):
            for dy in (-dx, dx):
                self.sum_down(dy, 0, &outline[reach + dx, 0], NULL, &profile[0])
                self.sum_across(0, profile[reach + dx])
        # The columns at -dx and +dx are alike, so one pass down serves both. In a disc,
        # each column is the next one out and a little more, so only that is summed.
        # Nothing is ever subtracted, which would leave rounding errors on empty sky.
        for dx in range(min(reach, WIDEST_PAD), -1, -1):
            column = &outline[reach + dx, 0]
            adds = dx < min(reach, WIDEST_PAD)
            for dy in range(size):
                adds = adds and column[dy] >= column[size + dy]
            self.sum_down(0, dx, column, column + size if adds else NULL, &profile[0])
            self.sum_across(dx, profile[reach + dx])
            if dx:
                self.sum_across(-dx, profile[reach + dx])

    def __dealloc__(self):
        PyMem_Free(self.terms)
        PyMem_Free(self.taps)

    cdef void sum_down(self, Py_ssize_t centre, Py_ssize_t pad, const double* column,
                       const double* summed, const double* profile) noexcept:
        """Start a term for a column, or for what it adds to the one just ``summed``."""
        cdef Py_ssize_t i, n = 0
        cdef double weight
        for i in range(self.reach, 2 * self.reach + 1):
            weight = column[i] - (summed[i] if summed else 0)
            if weight != 0:
                weight *= profile[i] / (2 if i == self.reach else 1)
                self.taps[self.n_taps + n] = Tap(i - self.reach, weight, weight)
                n += 1
        if n or not summed:
            self.terms[self.n_terms] = Term(centre, pad, n, 0, summed != NULL)
            self.n_terms += 1
            self.n_taps += n

    cdef void sum_across(self, Py_ssize_t shift, double weight) noexcept:
        self.taps[self.n_taps] = Tap(shift, weight, weight)
        self.n_taps += 1
        self.terms[self.n_terms - 1].n_across += 1

    cdef inline void apply(self, Span* out, Plane plane, Py_ssize_t y, Py_ssize_t x,
                           Py_ssize_t width) noexcept nogil:
        """Convolve the span whose first cell is ``(y, x)``."""
        loops.convolve(out.at, width, plane.at(y, x), plane.stride, width, self.terms,
                       self.n_terms, self.taps)

    cdef inline void apply_folded(self, Span* out, const Folded* folded, Plane plane,
                                  Py_ssize_t width) noexcept nogil:
        """Convolve a span that ``plane`` has folded."""
        loops.convolve_folded(out.at, folded, width, self.terms, self.n_terms, self.taps,
                              plane.largest / SINGLE_PEAK)

    cdef void apply_to_box(self, Plane out, Plane plane, Py_ssize_t top, Py_ssize_t bottom,
                           Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        """Convolve the tiles from ``(top, left)`` on into the same place of ``out``."""
        cdef Py_ssize_t y, width
        while left < right:
            y, width = top, min(round_up(right - left, TILE_WIDTH), SPAN_WIDTH)
            while y < bottom:
                loops.convolve(out.at(y, left), out.stride, plane.at(y, left), plane.stride,
                               width, self.terms, self.n_terms, self.taps)
                y += TILE_HEIGHT
            left += width


@cython.final
cdef class Holes:
    """The tiles of a plane that are not full; a sum over the others is a constant."""

    cdef unsigned char[:, ::1] flags
    cdef Py_ssize_t height, width
    cdef bint has_any

    def __init__(self, shape):
        self.height, self.width = shape
        self.flags = np.zeros(tiles_of(self.height, self.width), np.uint8)

    def find(self, Plane plane, double full, Py_ssize_t top, Py_ssize_t bottom):
        """Note the cells in these rows that hold anything but ``full``."""
        cdef Py_ssize_t y, tile, x, size = TILE_WIDTH
        cdef double[::1] whole = np.full(self.width, full)
        with nogil:
            for y in range(top, bottom):
                if memcmp(plane.at(y, 0), &whole[0], self.width * sizeof(double)):
                    for tile in range(self.flags.shape[1]):
                        x = tile * TILE_WIDTH
                        if not self.flags[y // TILE_HEIGHT, tile] and memcmp(
                            plane.at(y, x), &whole[0],
                            min(size, self.width - x) * sizeof(double)
                        ):
                            self.add(y, x)

    cdef inline void add(self, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
        self.flags[y // TILE_HEIGHT, x // TILE_WIDTH] = 1
        if not self.has_any:  # threads share this line of memory
            self.has_any = True

    cdef inline bint touch(self, Py_ssize_t top, Py_ssize_t bottom, Py_ssize_t left,
                           Py_ssize_t right) noexcept nogil:
        """Say whether a box may meet a hole or the outside of the plane."""
        cdef size_t i, j
        if top < 0 or left < 0 or bottom > self.height or right > self.width:
            return True
        if self.has_any:
            for j in range(<size_t>left // TILE_WIDTH, <size_t>(right - 1) // TILE_WIDTH + 1):
                for i in range(<size_t>top // TILE_HEIGHT,
                               <size_t>(bottom - 1) // TILE_HEIGHT + 1):
                    if self.flags[i, j]:
                        return True
        return False
