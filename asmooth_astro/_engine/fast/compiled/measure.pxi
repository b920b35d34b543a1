# Selection's loops: the S/N of tiles, the pixels that reach it, and their removal.

cdef double FIRST_NAP = 1.04

cdef enum Statistic:
    MEASUREMENT, DETECTION, POISSON

cdef enum:
    # Tiles are visited in columns this many wide, so that their rows stay in the cache.
    COLUMN_TILES = 16
    # Narrower stencils gain nothing from single precision.
    LEAST_FOLD = 3


@cython.final
cdef class Trial:
    """One σ on one level.

    ``ring`` is None for a given background. No pixel with fewer than ``least_counts``
    under the kernel can reach the threshold. A tile sleeps while σ grows by ``patience``
    at most; 1 means that every tile is measured at every σ. Up to the σ ``steady``, the
    stencils stay as they are, so only a new hole can change a tile's S/N.
    """

    cdef Level level
    cdef Stencil kernel, ring
    cdef Statistic statistic
    cdef bint two_sided, takes_all, is_single, is_faint
    cdef float scale
    cdef readonly Py_ssize_t reach
    cdef double threshold, least_counts, patience, steady, gain, ring_gain

    def __init__(self, Level level, float scale, stencils, test, short_cuts):
        self.level, self.scale, (self.kernel, self.ring) = level, scale, stencils
        statistic, (self.gain, self.ring_gain), self.two_sided, self.threshold = test
        self.least_counts, self.patience, self.steady, may_round = short_cuts
        self.reach = max(self.kernel.reach, self.ring.reach if self.ring else 0)
        assert self.reach <= level.area.margin
        self.statistic = {
            "measurement": MEASUREMENT, "detection": DETECTION, "poisson": POISSON
        }[statistic]
        self.takes_all = self.threshold == -INFINITY
        self.is_faint = may_round and self.threshold > 0
        self.is_single = may_round and LEAST_FOLD <= self.reach <= WIDEST_FOLD

    # ---- The S/N of a span ----

    cdef void sum_plane(self, Span* out, Sums* s, Plane plane, bint in_ring) noexcept nogil:
        cdef void* stencil = <void*>self.ring if in_ring else <void*>self.kernel
        if not (self.is_single and plane.largest):
            (<Stencil>stencil).apply(out, plane, s.y, s.x, s.width)
            return
        if s.folded_plane != <void*>plane:
            s.folded_plane = <void*>plane
            plane.fold(&s.folded, s.y, s.x, s.width, self.reach)
        (<Stencil>stencil).apply_folded(out, &s.folded, plane, s.width)

    cdef const Span* sum_area(self, Sums* s, bint in_ring) noexcept nogil:
        """Sum the free pixels once, which needs no convolution far from any hole."""
        cdef Span* out = &s.ring_area if in_ring else &s.area
        cdef bint* is_done = &s.has_ring_area if in_ring else &s.has_area
        cdef Py_ssize_t reach = self.ring.reach if in_ring else self.kernel.reach
        cdef double total = self.ring.total if in_ring else self.kernel.total
        cdef double side = 1 << self.level.shift
        if is_done[0]:
            return out
        is_done[0] = True
        if self.level.holes.touch(s.y - reach, s.y + TILE_HEIGHT + reach, s.x - reach,
                                  s.x + s.width + reach):
            self.sum_plane(out, s, self.level.area, in_ring)
        else:
            loops.fill(out.at, total * side * side, TILE_HEIGHT * s.width)
        return out

    cdef void sum_field(self, Span* out, Sums* s, int field, bint in_ring) noexcept nogil:
        if self.level.cells[field]:
            self.sum_plane(out, s, <Plane>self.level.cells[field], in_ring)
        elif self.level.flat[field]:
            loops.scale(out.at, self.sum_area(s, in_ring).at, self.level.flat[field],
                        TILE_HEIGHT * s.width)
        else:
            loops.fill(out.at, 0, TILE_HEIGHT * s.width)

    cdef void sum_both(self, Span* under, Span* around, Sums* s, int field) noexcept nogil:
        """Sum a field that is in use under the kernel, and in the ring if there is one."""
        if self.level.has[field]:
            self.sum_field(under, s, field, False)
            if self.ring is not None:
                self.sum_field(around, s, field, True)

    cdef void estimate_background(self, Sums* s) noexcept nogil:
        """The seam for backgrounds."""
        cdef bint has_variance = self.level.has[VARIANCE]
        if self.ring is not None:
            self.sum_field(&s.ring_counts, s, COUNTS, True)
        self.sum_both(&s.variance, &s.ring_variance, s, VARIANCE)
        self.sum_both(&s.exposure, &s.ring_exposure, s, EXPOSURE)
        self.sum_both(&s.subtracted, &s.ring_subtracted, s, SUBTRACT)
        if self.ring is None:
            self.sum_field(&s.background, s, LEVEL, False)
            self.sum_field(&s.background_variance, s, ERROR, False)
            loops.model_estimate(s)
        elif self.level.has[EXPOSURE]:
            loops.ring_estimate(s, &s.exposure, &s.ring_exposure, has_variance)
        else:
            loops.ring_estimate(s, self.sum_area(s, False), self.sum_area(s, True),
                                has_variance)
        if self.level.has[SUBTRACT]:
            loops.add_subtracted(s, self.ring is not None, -INFINITY if has_variance else 0)

    cdef void signal_to_noise(self, Sums* s) noexcept nogil:
        """The seam for statistics."""
        if self.statistic == POISSON:
            if self.ring is None or self.level.has[SUBTRACT]:
                loops.cash_snr(s, self.gain, self.ring is not None)
            # Most unbinned spans have no find, and need their S/N only to fall asleep.
            elif self.level.shift or not (
                self.is_faint and loops.rough_li_ma_snr(s, self.gain, self.ring_gain, self.threshold)
            ):
                loops.li_ma_snr(s, self.gain, self.ring_gain)
        elif self.level.has[VARIANCE]:
            loops.gaussian_snr(s, &s.variance, 0)
        elif self.statistic == MEASUREMENT:
            loops.gaussian_snr(s, &s.counts, FLOOR)
        else:
            loops.gaussian_snr(s, &s.background, FLOOR)

    cdef bint measure_span(self, Sums* s) noexcept nogil:
        """Find the S/N and the net background, unless a lack of counts rules it out."""
        cdef Py_ssize_t i, first = 0, last = s.width // TILE_WIDTH
        cdef double most[SPAN_TILES]
        s.has_area = s.has_ring_area = False
        s.folded_plane = NULL
        self.sum_field(&s.counts, s, COUNTS, False)
        if self.least_counts > 0 and not self.level.shift:
            loops.peaks(most, s.counts.at, s.width, False, NULL, 0, False)
            while first < last and most[first] < self.least_counts:
                first += 1
            if first == last:
                return False
            while most[last - 1] < self.least_counts:
                last -= 1
            if (last - first) * TILE_WIDTH < s.width:
                s.x, s.width = s.x + first * TILE_WIDTH, (last - first) * TILE_WIDTH
                s.folded_plane = NULL
                self.sum_field(&s.counts, s, COUNTS, False)
        self.estimate_background(s)
        self.signal_to_noise(s)
        if self.level.has[SUBTRACT]:
            for i in range(TILE_HEIGHT * s.width):
                s.background.at[i] -= s.subtracted.at[i]
        if self.level.is_weighted:  # from here on, the area only divides the background
            loops.scale(s.area.at, s.exposure.at, 1, TILE_HEIGHT * s.width)
            s.has_area = True
        return True

    # ---- Which tiles are measured ----

    cdef inline bint is_due(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Say whether a tile has to be measured at this σ."""
        if not self.takes_all and (
            self.scale < self.level.asleep_until[i, j] and self.patience > 1
            or self.scale <= self.level.quiet_until[i, j]
        ):
            return False
        if self.level.is_free_near(i * TILE_HEIGHT, j * TILE_WIDTH):
            return True
        self.level.quiet_until[i, j] = self.level.asleep_until[i, j] = INFINITY
        return False

    cdef const float* put_to_sleep(self, const Sums* s) noexcept nogil:
        """Let tiles in which no free pixel reaches the threshold rest until one could.

        Return their times of waking, which are 0 for the others.
        """
        cdef float* until = &self.level.asleep_until[s.y // TILE_HEIGHT, s.x // TILE_WIDTH]
        cdef double peaks[SPAN_TILES]
        cdef const float* disturbed = &self.level.disturbed_at[s.y // TILE_HEIGHT,
                                                               s.x // TILE_WIDTH]
        cdef Py_ssize_t tile
        loops.peaks(peaks, s.snr.at, s.width, self.two_sided, self.level.area.at(s.y, s.x),
                    self.level.area.stride, self.level.shift > 0)
        for tile in range(s.width // TILE_WIDTH):
            until[tile] = 0
            if peaks[tile] < self.threshold:
                # The S/N of a wide source grows like σ. Beside new holes it can leap, so
                # a tile there takes a short nap first, and longer ones as it stays quiet.
                until[tile] = min(
                    self.scale * self.threshold / max(peaks[tile], self.threshold / self.patience),
                    self.scale * FIRST_NAP + 2 * (self.scale - disturbed[tile]),
                )
                until[tile] = max(until[tile], self.steady)
        return until

    def count_due(self):
        """Return the number of tiles that are neither asleep nor ruled out."""
        cdef Py_ssize_t i, n = self.level.quiet_until.size, total = 0
        cdef const float* asleep = &self.level.asleep_until[0, 0]
        cdef const float* quiet = &self.level.quiet_until[0, 0]
        cdef float scale = self.scale, awake = scale if self.patience > 1 else INFINITY
        if self.takes_all:
            return n
        for i in range(n):
            total += (awake >= asleep[i]) & (scale > quiet[i])
        return total

    def measure(self, Found found, Py_ssize_t top, Py_ssize_t bottom):
        """Measure the tiles that are due in these rows of cells.

        On the unbinned level, also list the finds and return the places that they use.
        """
        cdef Py_ssize_t start = top * found.width, place = start
        cdef Py_ssize_t column, i, j, end, n, n_tiles = self.level.quiet_until.shape[1]
        cdef Sums s
        with nogil:
            for column in range((n_tiles - 1) // COLUMN_TILES + 1):
                end = min((column + 1) * COLUMN_TILES, n_tiles)
                for i in range(top // TILE_HEIGHT, (bottom - 1) // TILE_HEIGHT + 1):
                    j = column * COLUMN_TILES
                    while j < end:
                        n = 0
                        while (n < SPAN_TILES and j + n < end
                               and self.is_due(i, j + n)):
                            n += 1
                        if n:
                            s.y, s.x, s.width = i * TILE_HEIGHT, j * TILE_WIDTH, n * TILE_WIDTH
                            if not self.measure_span(&s):
                                pass
                            elif self.level.shift:
                                self.keep_cells(&s)
                            else:
                                place = self.find_in_span(found, place, &s)
                        j += max(n, 1)
        return start, place

    # ---- From the S/N to pixels ----

    cdef inline bint reaches(self, double snr) noexcept nogil:
        return (fabs(snr) if self.two_sided else snr) >= self.threshold

    cdef Py_ssize_t find_in_span(self, Found found, Py_ssize_t place,
                                 Sums* s) noexcept nogil:
        cdef const float* asleep = self.put_to_sleep(s)
        cdef int flags
        cdef Py_ssize_t tile, row, x, i
        for tile in range(s.width // TILE_WIDTH):
            if asleep[tile]:
                continue
            self.sum_area(s, False)
            for row in range(TILE_HEIGHT):
                x = tile * TILE_WIDTH
                flags = loops.reaching(s.snr.at + row * s.width + x,
                                       self.level.area.at(s.y + row, s.x + x), self.threshold,
                                       self.two_sided)
                while flags:
                    x, flags = tile * TILE_WIDTH + lowest_bit(flags), flags & (flags - 1)
                    i = row * s.width + x
                    found.add(place, (s.y + row) * found.width + s.x + x, s.snr.at[i],
                              s.background.at[i] / s.area.at[i])
                    place += 1
        return place

    cdef void keep_cells(self, Sums* s) noexcept nogil:
        cdef Py_ssize_t y, width = self.level.area.width
        self.put_to_sleep(s)
        self.sum_area(s, False)
        loops.store_cells(s, &self.level.snr[s.y, s.x + 1],
                          &self.level.background[s.y, s.x + 1], self.level.snr.shape[1])
        for y in range(s.y, s.y + TILE_HEIGHT):
            if s.x == 0:
                self.level.snr[y, 0] = self.level.snr[y, 1]
                self.level.background[y, 0] = self.level.background[y, 1]
            if s.x + s.width >= width:
                self.level.snr[y, width + 1] = self.level.snr[y, width]
                self.level.background[y, width + 1] = self.level.background[y, width]

    cdef inline void rows_around(self, Py_ssize_t* rows, Py_ssize_t y) noexcept nogil:
        rows[0], rows[1], rows[2] = max(y - 1, 0), y, min(y + 1, self.level.area.height - 1)

    def find_in_cells(self, Found found, const double[:, ::1] spline, Py_ssize_t top,
                      Py_ssize_t bottom):
        """Interpolate these rows of cells, and list the finds; return the places used.

        ``spline`` gives each pixel of a cell the weights of three cells along an axis.
        """
        cdef Py_ssize_t start = (top << self.level.shift) * found.width, place = start
        cdef Py_ssize_t n_rows = self.level.asleep_until.shape[0], i, j
        cdef Py_ssize_t n_tiles = self.level.asleep_until.shape[1]
        cdef unsigned char[::1] awake = np.zeros(n_tiles + 2, np.uint8)
        cdef const float* above
        cdef const float* own
        cdef const float* below
        with nogil:
            for i in range(top // TILE_HEIGHT, (bottom - 1) // TILE_HEIGHT + 1):
                # A cell that reaches the threshold weighs in on its neighbours.
                above = &self.level.asleep_until[max(i - 1, 0), 0]
                own = &self.level.asleep_until[i, 0]
                below = &self.level.asleep_until[min(i + 1, n_rows - 1), 0]
                for j in range(n_tiles):
                    awake[j + 1] = (above[j] == 0) | (own[j] == 0) | (below[j] == 0)
                for j in range(n_tiles):
                    if (awake[j] | awake[j + 1] | awake[j + 2]) and own[j] < INFINITY:
                        place = self.find_in_tile(found, place, spline, i * TILE_HEIGHT,
                                                  j * TILE_WIDTH)
        return start, place

    cdef Py_ssize_t find_in_tile(self, Found found, Py_ssize_t place,
                                 const double[:, ::1] spline, Py_ssize_t top,
                                 Py_ssize_t left) noexcept nogil:
        cdef Py_ssize_t y, i
        cdef Py_ssize_t rows[3]
        cdef const float* snr[3]
        cdef int flags
        for y in range(top, min(top + TILE_HEIGHT, self.level.area.height)):
            self.rows_around(rows, y)
            for i in range(3):
                snr[i] = &self.level.snr[rows[i], left + 1]
            flags = loops.may_reach(snr, self.level.area.at(y, left),
                                    self.threshold * (1 - 1e-6), self.two_sided)
            while flags:
                i, flags = left + lowest_bit(flags), flags & (flags - 1)
                place = self.find_in_cell(found, place, &spline[0, 0], spline.shape[1], rows, i)
        return place

    cdef Py_ssize_t find_in_cell(self, Found found, Py_ssize_t place, const double* spline,
                                 Py_ssize_t side, const Py_ssize_t* rows,
                                 Py_ssize_t cell) noexcept nogil:
        cdef Py_ssize_t top = rows[1] << self.level.shift, left = cell << self.level.shift
        cdef Py_ssize_t i, j, y, x, pixel, n = min(side, found.width - left)
        cdef double around[3][3]
        cdef double snr[3]
        cdef double level[3]
        cdef double value, threshold = self.threshold, mirror = -1 if self.two_sided else 1
        cdef const unsigned char* free
        cdef bint has_any
        for i in range(3):
            for j in range(3):
                around[i][j] = self.level.snr[rows[j], cell + i]
        for y in range(min(side, found.height - top)):
            pixel, has_any = (top + y) * found.width + left, False
            free = &found.free[pixel]
            PREFETCH(free + 2 * found.width)
            for i in range(3):
                snr[i] = blend(around[i], spline + y, side)
            # Within the cell, a spline stays between these three control points.
            if side > LANES and not (self.reaches(snr[1]) | self.reaches((snr[0] + snr[1]) / 2)
                                     | self.reaches((snr[1] + snr[2]) / 2)):
                continue
            # Most rows have no find, and a branch for each pixel would be unpredictable.
            for x in range(n):
                value = blend(snr, spline + x, side)
                has_any |= (max(value, mirror * value) >= threshold) & free[x]
            if not has_any:
                continue
            for i in range(3):
                level[i] = blend_down(self.level.background, rows, cell + i, spline + y, side)
            for x in range(n):
                value = blend(snr, spline + x, side)
                found.add(place, pixel + x, value, blend(level, spline + x, side))
                place += (max(value, mirror * value) >= threshold) & free[x]
        return place

    cdef inline void fetch(self, Found found, Py_ssize_t pixel) noexcept nogil:
        cdef Py_ssize_t y = <unsigned int>pixel // <unsigned int>found.width, i
        cdef Py_ssize_t cell = ((y >> self.level.shift) * self.level.area.stride
                                + ((pixel - y * found.width) >> self.level.shift))
        PREFETCH(&found.scale[pixel])
        PREFETCH(&found.snr[pixel])
        PREFETCH(&found.background[pixel])
        PREFETCH(&found.free[pixel])
        PREFETCH(self.level.area.origin + cell)
        for i in range(N_FIELDS):
            if self.level.cells[i]:
                PREFETCH(self.level.sources[i] + pixel)
                PREFETCH((<Plane>self.level.cells[i]).origin + cell)

    def take(self, Found found, Py_ssize_t start, Py_ssize_t stop):
        """Give the finds in these places their σ, remove them and return their counts."""
        cdef Level level = self.level
        cdef Py_ssize_t place, pixel, y, x
        cdef Box box = Box(-TILE_HEIGHT, 0, 0, 0)
        cdef double counts = 0
        with nogil:
            for place in range(start, stop):
                self.fetch(found, found.pixels[min(place + AHEAD, stop - 1)])
                pixel = found.pixels[place]
                found.snr[pixel], found.background[pixel] = found.values[place], found.levels[place]
                found.scale[pixel], found.free[pixel] = self.scale, 0
                counts += level.net_counts(pixel)
                if self.takes_all:  # after that, nothing is measured
                    continue
                y = <unsigned int>pixel // <unsigned int>found.width
                y, x = y >> level.shift, (pixel - y * found.width) >> level.shift
                level.remove(y * level.area.stride + x, pixel)
                # Finds are listed tile by tile, and row by row within a tile.
                if (y // TILE_HEIGHT == box.top // TILE_HEIGHT
                        and x // TILE_WIDTH == box.left // TILE_WIDTH):
                    box.bottom, box.left, box.right = y, min(box.left, x), max(box.right, x)
                    continue
                if place > start:
                    level.disturb(&box, self.reach, self.scale)
                box.top, box.bottom, box.left, box.right = y, y, x, x
            if stop > start and not self.takes_all:
                level.disturb(&box, self.reach, self.scale)
        return counts

    def take_rest(self, Found found, const double[:, ::1] spline, Py_ssize_t top,
                  Py_ssize_t bottom):
        """Map every free pixel in these rows of cells, after the last σ was measured.

        Return the places of their S/N, and their counts.
        """
        cdef Level level = self.level
        cdef Py_ssize_t start = (top << level.shift) * found.width, place = start
        cdef Py_ssize_t side = spline.shape[1], width = found.width, y, x, end, pixel
        cdef Py_ssize_t rows[3]
        cdef const float[:, ::1] weights = np.asarray(spline, np.float32)
        cdef float[:, ::1] room = np.empty((4, width + 2), np.float32)
        cdef double[::1] counts = np.zeros(width)
        cdef const double* down
        cdef const unsigned char* stop
        with nogil:
            for y in range(top << level.shift, min(bottom << level.shift, found.height)):
                self.rows_around(rows, y >> level.shift)
                down = &spline[0, y - (rows[1] << level.shift)]
                for x in range(level.area.width + 2):
                    room[0, x] = <float>blend_down(level.snr, rows, x, down, side)
                    room[1, x] = <float>blend_down(level.background, rows, x, down, side)
                for x in range(2):
                    loops.interpolate_row(&room[2 + x, 0], &room[x, 1], &weights[0, 0], side,
                                          width)
                x, pixel = 0, y * width
                while x < width:
                    stop = <const unsigned char*>memchr(&found.free[pixel + x], 0, width - x)
                    end = stop - &found.free[pixel] if stop else width
                    memcpy(&found.values[place], &room[2, x], (end - x) * sizeof(float))
                    memcpy(&found.snr[pixel + x], &room[2, x], (end - x) * sizeof(float))
                    memcpy(&found.background[pixel + x], &room[3, x], (end - x) * sizeof(float))
                    place += end - x
                    for x in range(x, end):
                        found.scale[pixel + x] = self.scale
                        counts[x] += level.net_counts(pixel + x)
                    stop = <const unsigned char*>memchr(&found.free[pixel + end], 1, width - end)
                    x = stop - &found.free[pixel] if stop else width
        return start, place, np.sum(counts)


cdef inline double blend(const double* values, const double* weights,
                         Py_ssize_t side) noexcept nogil:
    return values[0] * weights[0] + values[1] * weights[side] + values[2] * weights[2 * side]


cdef inline double blend_down(float[:, ::1] cells, const Py_ssize_t* rows, Py_ssize_t x,
                              const double* weights, Py_ssize_t side) noexcept nogil:
    return (cells[rows[0], x] * weights[0] + cells[rows[1], x] * weights[side]
            + cells[rows[2], x] * weights[2 * side])
