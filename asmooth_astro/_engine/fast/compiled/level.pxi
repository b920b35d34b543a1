# What selection keeps from one σ to the next: the free pixels' cells, and the maps.

#: What can be summed under a kernel, in the order in which `Level` takes it.
FIELDS = ("counts", "exposure", "variance", "level", "error", "subtract")

cdef enum:
    COUNTS, EXPOSURE, VARIANCE, LEVEL, ERROR, SUBTRACT, N_FIELDS

cdef enum:
    SPAN_TILES = SPAN_WIDTH // TILE_WIDTH


@cython.final
cdef class Level:
    """The free pixels, summed over cells of ``2**shift`` pixels a side.

    ``area`` counts them. ``images`` has an entry for each of the `FIELDS`: its pixels,
    one number for all of them, or None if it is not in use. ``planes`` holds the cells
    of those that have pixels, and None for the rest.
    """

    cdef readonly int shift
    cdef readonly Plane area
    cdef readonly Holes holes
    cdef readonly list planes
    # Whether the background is mapped per unit of exposure, and not per pixel.
    cdef public bint is_weighted
    cdef list images
    cdef const double* sources[N_FIELDS]
    cdef void* cells[N_FIELDS]
    cdef double flat[N_FIELDS]
    cdef bint has[N_FIELDS]
    # The σ up to which each tile is known to hold nothing significant, and the σ up to
    # which that is expected, unless a hole opens nearby.
    cdef float[:, ::1] quiet_until, asleep_until
    # The σ at which a hole last opened nearby.
    cdef float[:, ::1] disturbed_at
    # The S/N and the background per pixel at each cell, from its latest trial. Each row
    # repeats its ends, so a cell's column is one more than its own.
    cdef float[:, ::1] snr, background

    def __init__(self, int shift, Plane area, list planes, list images):
        cdef const double[:, ::1] image
        cdef int i
        self.shift, self.area, self.planes, self.images = shift, area, planes, images
        for i in range(N_FIELDS):
            self.has[i] = images[i] is not None
            if planes[i] is not None:
                image = images[i]
                self.sources[i], self.cells[i] = &image[0, 0], <void*><Plane?>planes[i]
            elif self.has[i]:
                self.flat[i] = images[i]
        self.holes = Holes((area.height, area.width))
        tiles = tiles_of(area.height, area.width)
        self.quiet_until, self.asleep_until, self.disturbed_at = np.zeros((3, *tiles), "f4")
        if shift:
            padded = 2, tiles[0] * TILE_HEIGHT, tiles[1] * TILE_WIDTH + 2
            self.snr, self.background = np.zeros(padded, "f4")

    def screen(self, Stencil kernel, float scale, double least_counts, Py_ssize_t top,
               Py_ssize_t bottom):
        """Rule out, up to this σ, the tiles where the kernel finds too few counts."""
        cdef Span counts
        cdef Folded folded
        cdef double most[SPAN_TILES]
        cdef Plane plane = self.planes[COUNTS]
        cdef Py_ssize_t i, j, k, n, n_tiles = self.quiet_until.shape[1]
        assert kernel.reach <= min(self.area.margin, <Py_ssize_t>WIDEST_FOLD) and plane.largest
        with nogil:
            for i in range(top // TILE_HEIGHT, (bottom - 1) // TILE_HEIGHT + 1):
                j = 0
                while j < n_tiles:
                    n = 0
                    while (n < SPAN_TILES and j + n < n_tiles
                           and self.quiet_until[i, j + n] < scale):
                        n += 1
                    if n:
                        plane.fold(&folded, i * TILE_HEIGHT, j * TILE_WIDTH, n * TILE_WIDTH,
                                   kernel.reach)
                        kernel.apply_folded(&counts, &folded, plane, n * TILE_WIDTH)
                        loops.peaks(most, counts.at, n * TILE_WIDTH, False, NULL, 0, False)
                    for k in range(n):
                        if most[k] < least_counts:
                            self.quiet_until[i, j + k] = scale
                    j += max(n, 1)

    cdef bint is_free_near(self, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
        """Say whether this tile, or a cell that is interpolated from it, is free."""
        cdef Py_ssize_t row, column, around = self.shift > 0
        for row in range(y - around, y + TILE_HEIGHT + around):
            for column in range(x - around, x + TILE_WIDTH + around):
                if self.area.at(row, column)[0] > 0:
                    return True
        return False

    cdef inline double net_counts(self, Py_ssize_t pixel) noexcept nogil:
        cdef const double* known = self.sources[SUBTRACT]
        return self.sources[COUNTS][pixel] - (known[pixel] if known else self.flat[SUBTRACT])

    cdef inline void remove(self, Py_ssize_t cell, Py_ssize_t pixel) noexcept nogil:
        """Take one pixel out of the sums of its cell."""
        cdef int i
        cdef double* area = self.area.origin + cell
        cdef double* total
        area[0] -= 1
        for i in range(N_FIELDS):
            if self.cells[i]:
                total = (<Plane>self.cells[i]).origin + cell
                # An empty cell must hold no rounding error.
                total[0] = total[0] - self.sources[i][pixel] if area[0] > 0 else 0

    cdef void disturb(self, const Box* box, Py_ssize_t reach, float scale) noexcept nogil:
        """Note holes in these cells of one tile, and wake the tiles within reach."""
        cdef Py_ssize_t bottom = min(box.bottom + reach, self.area.height - 1) // TILE_HEIGHT
        cdef Py_ssize_t right = min(box.right + reach, self.area.width - 1) // TILE_WIDTH
        cdef Py_ssize_t i, j, dy, dx
        self.holes.add(box.top, box.left)
        for i in range(max(box.top - reach, 0) // TILE_HEIGHT, bottom + 1):
            dy = max(0, i * TILE_HEIGHT - box.bottom, box.top + 1 - (i + 1) * TILE_HEIGHT)
            for j in range(max(box.left - reach, 0) // TILE_WIDTH, right + 1):
                dx = max(0, j * TILE_WIDTH - box.right, box.left + 1 - (j + 1) * TILE_WIDTH)
                if dx * dx + dy * dy < (reach + 1) * (reach + 1):
                    self.asleep_until[i, j], self.disturbed_at[i, j] = 0, scale


@cython.final
cdef class Found:
    """The free pixels, the maps, and the pixels that the latest trial found.

    A band of rows lists its finds from the place of its own first pixel, so that no
    two bands meet. ``new_list`` makes an array that is seldom filled.
    """

    cdef readonly object listed_snr
    cdef unsigned char[::1] free
    cdef float[::1] scale, snr, background, values, levels
    cdef int[::1] pixels
    cdef Py_ssize_t height, width

    def __init__(self, free, maps, new_list):
        self.height, self.width = free.shape
        self.free = free.view(np.uint8).reshape(-1)
        self.scale, self.snr, self.background = [image.reshape(-1) for image in maps]
        self.pixels = new_list((free.size,), np.intc)
        self.levels = new_list((free.size,), np.float32)
        self.values = self.listed_snr = np.empty(free.size, np.float32)

    cdef inline void add(self, Py_ssize_t place, Py_ssize_t pixel, double snr,
                         double background) noexcept nogil:
        self.pixels[place] = <int>pixel
        self.values[place], self.levels[place] = <float>snr, <float>background
