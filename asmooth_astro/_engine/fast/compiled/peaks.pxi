# Finding the peaks of the source layer. fast/sources.py tells how the pieces fit together.


cdef enum:
    # The images that a search reads.
    PEAK_COUNTS, PEAK_EXPOSURE, PEAK_SUBTRACTED, PEAK_VARIANCE, N_PEAK_FIELDS


@cython.final
cdef class Strips:
    """A band of each image that a search reads, with the rows around it."""

    cdef list planes, holes
    cdef PyObject* plane[N_PEAK_FIELDS]
    cdef PyObject* uneven[N_PEAK_FIELDS]
    cdef Py_ssize_t first_row, top, bottom

    def __init__(self, images, Py_ssize_t top, Py_ssize_t bottom):
        self.top, self.bottom, self.first_row = top, bottom, max(top - TILE_HEIGHT, 0)
        stop = min(bottom + TILE_HEIGHT, len(images[0]))
        shape = stop - self.first_row, images[0].shape[1]
        self.planes, self.holes = [], []
        for k, image in enumerate(images):
            if image is not None:
                plane, holes = Plane(shape, TILE_HEIGHT), Holes(shape)
                plane.largest = plane.load(Rows(image), self.first_row, stop, self.first_row)
                if k != PEAK_COUNTS:
                    holes.find(plane, plane.largest, 0, shape[0])
                self.planes.append(plane)
                self.holes.append(holes)
                self.plane[k], self.uneven[k] = <PyObject*>plane, <PyObject*>holes

    cdef Py_ssize_t sum_all(self, Span* sums, Stencil stencil, Py_ssize_t y,
                            Py_ssize_t x) noexcept nogil:
        """Convolve one span of each image, and return its width."""
        cdef Py_ssize_t k, reach = stencil.reach
        cdef Py_ssize_t width = min(round_up((<Plane>self.plane[0]).width - x, TILE_WIDTH),
                                    SPAN_WIDTH)
        y -= self.first_row
        for k in range(N_PEAK_FIELDS):
            if self.plane[k] and (k == PEAK_COUNTS or (<Holes>self.uneven[k]).touch(
                y - reach, y + TILE_HEIGHT + reach, x - reach, x + width + reach
            )):
                stencil.apply(&sums[k], <Plane>self.plane[k], y, x, width)
            elif self.plane[k]:
                loops.fill(sums[k].at, (<Plane>self.plane[k]).largest * stencil.total,
                           TILE_HEIGHT * width)
        return width

    def measure_ring(self, double[:, ::1] rate, float[:, ::1] doubt, Stencil ring):
        """Set this band of the ring's net rate, and of its doubt; see `search`."""
        cdef Span sums[N_PEAK_FIELDS]
        cdef Py_ssize_t y, x, i, at, row, width, whole = rate.shape[1]
        cdef double inverse
        with nogil:
            memset(sums, 0, sizeof(sums))
            for y from self.top <= y < self.bottom by TILE_HEIGHT:
                for x from 0 <= x < whole by SPAN_WIDTH:
                    width = self.sum_all(sums, ring, y, x)
                    for row in range(min(self.bottom - y, TILE_HEIGHT)):
                        for i in range(min(width, whole - x)):
                            at = row * width + i
                            inverse = sums[PEAK_EXPOSURE].at[at]
                            inverse = 1 / inverse if inverse > 0 else 0
                            rate[y + row, x + i] = inverse * (
                                sums[PEAK_COUNTS].at[at] - sums[PEAK_SUBTRACTED].at[at])
                            if self.plane[PEAK_VARIANCE]:
                                inverse *= sqrt(sums[PEAK_VARIANCE].at[at])
                            doubt[y + row, x + i] = inverse

    def search(self, double photon, double threshold, float[:, ::1] z, Stencil stencil,
               const double[:, ::1] rate, const float[:, ::1] doubt, int doubt_shift):
        """Write ``z`` where it reaches the threshold, and list the flat indices of likely peaks.

        ``rate`` is the ring's, on cells twice as wide. ``doubt`` is α for an exposure of
        1, or with a variance that of the rate, on cells ``2**doubt_shift`` times as wide.
        """
        cdef Py_ssize_t y, x, i, k, row, width, n_rows, n = 0, top = self.top
        cdef Py_ssize_t whole = z.shape[1], padded = round_up(whole, TILE_WIDTH)
        cdef Py_ssize_t[::1] found = np.empty((self.bottom - top) * whole, np.intp)
        cdef double[:, ::1] rates = np.zeros((TILE_HEIGHT, padded))
        cdef Span sums[N_PEAK_FIELDS]
        cdef double* on[N_PEAK_FIELDS]
        cdef bint is_counts = self.plane[PEAK_VARIANCE] == NULL
        # However empty the ring, each photon adds under 7 to the square of z.
        cdef double fewest = photon * threshold**2 / 7 if is_counts else -INFINITY
        cdef double least = photon * threshold**2, level, own, noise, value
        with nogil:
            memset(sums, 0, sizeof(sums))
            while top < self.bottom:
                n_rows, x = min(self.bottom - top, TILE_HEIGHT), 0
                memset(&rates[0, 0], 0, TILE_HEIGHT * padded * sizeof(double))
                for row in range(n_rows):
                    add_expanded(&rates[row, 0], &rate[0, 0], rate.shape[1], rate.shape[0],
                                 top + row, whole)
                while x < whole:
                    width = self.sum_all(sums, stencil, top, x)
                    for row in range(n_rows):
                        y = top + row
                        for k in range(N_PEAK_FIELDS):
                            on[k] = &sums[k].at[row * width]
                        if not loops.any_excess(
                            on[PEAK_COUNTS], on[PEAK_EXPOSURE], &rates[row, x],
                            on[PEAK_SUBTRACTED], NULL if is_counts else on[PEAK_VARIANCE],
                            least, fewest, width
                        ):
                            continue
                        for i in range(min(width, whole - x)):
                            own = on[PEAK_EXPOSURE][i]
                            level = on[PEAK_SUBTRACTED][i] + own * rates[row, x + i]
                            value = on[PEAK_COUNTS][i] - level
                            noise = level if is_counts else on[PEAK_VARIANCE][i]
                            if (value <= 0 or value * value <= least * noise
                                    or on[PEAK_COUNTS][i] <= fewest):
                                continue
                            own *= doubt[y >> doubt_shift, (x + i) >> doubt_shift]
                            if is_counts:
                                value = li_ma(on[PEAK_COUNTS][i] / photon, level / photon, own)
                            else:
                                value /= sqrt(noise + own * own)
                            if value >= threshold and own > 0 and (
                                <Plane>self.plane[PEAK_EXPOSURE]
                            ).at(y - self.first_row, x + i)[0] > 0:
                                z[y, x + i], found[n] = min(value, 1e30), y * whole + x + i
                                # Most of a bright area is below a neighbour that is known.
                                n += not (i and z[y, x + i - 1] > z[y, x + i]
                                          or row and z[y - 1, x + i] > z[y, x + i])
                    x += width
                top += TILE_HEIGHT
        return np.array(found[:n])


cdef inline double li_ma(double on, double level, double alpha) noexcept nogil:
    """Return Li & Ma's significance, from its series wherever the excess is slight."""
    if on < 1.2 * level:
        return (on - level) / sqrt(level * (1 + alpha) + (on - level) * (1 + 2 * alpha) / 3)
    cdef double off = max(level / alpha, FLOOR), expected_off = (on + off) / (1 + alpha)
    return sqrt(2 * max(on * log(on / (alpha * expected_off)) + off * log(off / expected_off), 0))


def unbeaten(const float[:, ::1] z, const float[:, ::1] rivals, int shift,
             const Py_ssize_t[::1] cells):
    """Keep the flat indices of ``z`` around which no rival is larger.

    The rivals' cells are ``2**shift`` times as wide, for a shift of -1, 0 or 1.
    """
    cdef Py_ssize_t[::1] kept = np.empty(cells.shape[0], np.intp)
    cdef Py_ssize_t i, y, x, row, column, n = 0
    cdef Py_ssize_t side = 3 - shift
    cdef float most
    with nogil:
        for i in range(cells.shape[0]):
            y, x = cells[i] // z.shape[1], cells[i] % z.shape[1]
            most = z[y, x]
            if shift < 0:
                y, x = 2 * y, 2 * x
            y, x = (y - 1) >> max(shift, 0), (x - 1) >> max(shift, 0)
            for row in range(max(y, 0), min(y + side, rivals.shape[0])):
                for column in range(max(x, 0), min(x + side, rivals.shape[1])):
                    most = max(most, rivals[row, column])
            kept[n] = cells[i]
            n += most == (&z[0, 0])[cells[i]]
    return np.asarray(kept[:n])


def turns_of(const Py_ssize_t[::1] y, const Py_ssize_t[::1] x, const Py_ssize_t[::1] reach,
             shape):
    """Give each patch the first turn after those of the earlier patches that it meets."""
    cdef int[:, ::1] busy = np.zeros([(side >> 3) + 1 for side in shape], np.intc)
    cdef int[::1] turns = np.zeros(y.shape[0], np.intc)
    cdef Py_ssize_t i, row, column
    cdef Box box
    with nogil:
        for i in range(y.shape[0]):
            box = Box(max(y[i] - reach[i], 0) >> 3, min((y[i] + reach[i]) >> 3, busy.shape[0] - 1),
                      max(x[i] - reach[i], 0) >> 3, min((x[i] + reach[i]) >> 3, busy.shape[1] - 1))
            for row in range(box.top, box.bottom + 1):
                for column in range(box.left, box.right + 1):
                    turns[i] = max(turns[i], busy[row, column])
            for row in range(box.top, box.bottom + 1):
                for column in range(box.left, box.right + 1):
                    busy[row, column] = turns[i] + 1
    return np.asarray(turns)
