# Fitting, testing and moving the sources: the twin of plain_sources.py.

# A mean χ² under a source that no fit which passes its test comes near.
cdef double HOPELESS = 4


@cython.final
cdef class Rest:
    """An image from which the fitted sources are taken, in place."""

    cdef double[:, ::1] counts
    cdef Rows exposure, subtracted, variance

    def __init__(self, arrays):
        self.counts, self.exposure = arrays.counts, Rows(arrays.depth)
        self.subtracted = None if arrays.subtract is None else Rows(arrays.subtract)
        self.variance = None if arrays.variance is None else Rows(arrays.variance)


@cython.final
cdef class Fitter:
    """The room in which one thread fits one peak after another.

    The square patch around a peak is kept row after row. Its pixels that are not usable
    have no exposure, and hold 0.
    """

    cdef unsigned char[::1] memory
    #: The patch, the same on wider cells, and the one of the two that is being fitted.
    cdef Fit* pixels
    cdef Fit* cells
    cdef Fit* fit
    cdef double photon, threshold
    cdef bint is_counts
    #: The patch's first row and column, its side, and the search width of its peak.
    cdef Py_ssize_t top, left, side
    cdef double s
    #: The least that the sky puts in a pixel.
    cdef double least
    #: The rate that was taken from the net counts, lest a high sky cost precision.
    cdef double offset
    #: The rate of the sky and the height of the source: ``b`` and ``a``.
    cdef double rate, height

    def __init__(self, double photon, double threshold):
        self.memory = np.zeros(2 * sizeof(Fit) + 64, np.uint8)
        self.pixels = <Fit*>&self.memory[(64 - <size_t>&self.memory[0] % 64) % 64]
        self.cells = self.pixels + 1
        self.photon, self.threshold = photon, threshold

    def separate(self, tuple rests, found, const Py_ssize_t[::1] rows):
        """Fill in these rows of a `Separation`, and take their sources from the rests."""
        cdef const Py_ssize_t[::1] y = found.peaks.y, x = found.peaks.x
        cdef const double[::1] s = found.peaks.width, z = found.peaks.z
        cdef double[:, ::1] shapes = found.shapes, moved = found.moved
        cdef double[::1] significance = found.significance, height = found.height
        cdef double[::1] share = found.share
        cdef PyObject** rest = PySequence_Fast_ITEMS(rests)
        cdef Py_ssize_t j, i, k
        self.is_counts = (<Rest>rest[0]).variance is None
        with nogil:
            for j in range(rows.shape[0]):
                i = rows[j]
                self.place(y[i], x[i], s[i])
                if not self.load(<Rest>rest[0], True) or not self.find_shape():
                    continue
                memcpy(&shapes[i, 0], self.fit.shape, sizeof(self.fit.shape))
                significance[i] = min(z[i], sqrt(max(self.gain(), 0)))
                height[i] = self.photon * self.height
                if significance[i] > self.threshold and self.is_simple(significance[i]):
                    share[i] = min(significance[i] - self.threshold, 1)
                    for k in range(moved.shape[1]):
                        if k:
                            self.load(<Rest>rest[k], False)
                        moved[i, k] = self.move(<Rest>rest[k], share[i])

    cdef inline double total(self, Square* one, Square* other) noexcept nogil:
        return loops.dot(one.at, other.at, self.fit.size)

    cdef void place(self, Py_ssize_t y, Py_ssize_t x, double s) noexcept nogil:
        cdef Fit* f = self.pixels
        cdef Py_ssize_t i, reach = <Py_ssize_t>ceil(6 * s + 2)
        cdef double r2
        self.fit, self.top, self.left = f, y - reach, x - reach
        if s != self.s:
            self.s, self.side = s, 2 * reach + 1
            f.size = round_up(self.side * self.side, LANES)
            for i in range(f.size):
                f.y.at[i], f.x.at[i] = i // self.side - reach, i % self.side - reach
                r2 = (f.x.at[i] ** 2 + f.y.at[i] ** 2) / (6 * s + 3) ** 2
                f.taper.at[i] = max(1 - (max(r2 - 0.2, 0) / 0.8) ** 2, 0) ** 2

    cdef void copy(self, Square* out, Rows image, const double* values, Py_ssize_t height,
                   Py_ssize_t width, double factor) noexcept nogil:
        """Copy the patch from an image or from bare values, or clear it if it has neither."""
        cdef Py_ssize_t i, y, start = max(self.left, 0)
        cdef Py_ssize_t n = min(self.left + self.side, width) - start
        cdef double* to
        cdef const double* row
        memset(out.at, 0, self.fit.size * sizeof(double))
        if image is None and not values:
            return
        for y in range(max(self.top, 0), min(self.top + self.side, height)):
            to = &out.at[(y - self.top) * self.side + start - self.left]
            row = values + y * width + start if values else image.read(to, y, start, n)
            for i in range(n):
                to[i] = row[i] * factor

    cdef bint load(self, Rest rest, bint leads) noexcept nogil:
        """Copy an image's patch, in photons; say whether it has enough pixels."""
        cdef Fit* f = self.fit
        cdef Py_ssize_t i, height = rest.counts.shape[0], width = rest.counts.shape[1]
        cdef double n = 0, net = 0, exposure = 0
        self.copy(&f.counts, None, &rest.counts[0, 0], height, width, 1 / self.photon)
        self.copy(&f.subtracted, rest.subtracted, NULL, height, width, 1 / self.photon)
        self.copy(&f.terms[SKY], rest.exposure, NULL, height, width, 1)
        for i in range(f.size):
            n += f.terms[SKY].at[i] > 0
            net += f.counts.at[i] - f.subtracted.at[i]
            exposure += f.terms[SKY].at[i]
        if n <= 12:
            return False
        self.offset = net / exposure
        for i in range(f.size):
            f.terms[NET].at[i] = (f.counts.at[i] - f.subtracted.at[i]
                                  - self.offset * f.terms[SKY].at[i])
        if leads:
            self.least = 1 / n if self.is_counts else -INFINITY
        if leads and not self.is_counts:
            self.copy(&f.variance, rest.variance, NULL, height, width, 1)
        return True

    cdef inline void trust(self, Square* variance) noexcept nogil:
        cdef Fit* f = self.fit
        cdef Py_ssize_t i
        for i in range(f.size):
            f.trust.at[i] = 1 / (variance.at[i] if variance.at[i] > 0 else INFINITY)

    cdef bint solve_rates(self) noexcept nogil:
        """Solve for ``b`` and ``a`` alone; say whether there is a source."""
        cdef Fit* f = self.fit
        cdef double mean = f.products[SKY][HEIGHT] / f.products[SKY][SKY]
        cdef double spread = f.products[HEIGHT][HEIGHT] - mean * f.products[SKY][HEIGHT]
        self.height = (f.products[HEIGHT][NET] - mean * f.products[SKY][NET]) / spread
        self.rate = self.offset + f.products[SKY][NET] / f.products[SKY][SKY] - self.height * mean
        return spread > 1e-12 * f.products[HEIGHT][HEIGHT] and self.height > 0

    cdef bint find_shape(self) noexcept nogil:
        """Fit the profile; say whether there is a source.

        A wide one is fitted on cells, and goes on to the pixels only if it may pass.
        """
        cdef Py_ssize_t side = <Py_ssize_t>(self.s / 1.4)
        cdef double least = self.least, area
        cdef Fit* f = self.pixels
        memset(f.shape, 0, sizeof(f.shape))
        f.shape[LOG_WIDTH] = log(self.s)
        if side < 2:
            return self.converge(0)
        self.bin(side)
        self.fit, self.least = self.cells, least * side * side
        if not self.converge(0):
            return False
        area = exp(2 * self.cells.shape[LOG_WIDTH])
        self.cells.shape[LOG_WIDTH] = log(max(area - (side * side - 1) / 12.0, area / 2)) / 2
        # Cells say too little of a core that is narrower than they are.
        if area > side * side and not (self.is_compact(1.15) and self.misfit(0.03) < HOPELESS):
            return True
        memcpy(f.shape, self.cells.shape, sizeof(f.shape))
        self.fit, self.least = f, least
        return self.converge(4)

    cdef void bin(self, Py_ssize_t side) noexcept nogil:
        """Sum the patch over cells, each of which lies where its exposure is centred."""
        cdef Fit* f = self.pixels
        cdef Fit* c = self.cells
        cdef Py_ssize_t i, k, n = (self.side - 1) // side + 1
        cdef Square* ins[8]
        cdef Square* outs[8]
        ins[:] = [&f.terms[SKY], &f.x, &f.y, &f.taper, &f.terms[NET], &f.counts,
                  &f.subtracted, &f.variance]
        outs[:] = [&c.terms[SKY], &c.x, &c.y, &c.taper, &c.terms[NET], &c.counts,
                   &c.subtracted, &c.variance]
        c.size = round_up(n * n, LANES)
        for k in range(8):
            if 1 <= k <= 3:  # these are averaged, and the others summed
                for i in range(f.size):
                    f.g.at[i] = ins[k].at[i] * f.terms[SKY].at[i]
                ins[k] = &f.g
            sum_cells(outs[k].at, c.size, ins[k].at, self.side, side)
            if 1 <= k <= 3:
                divide_row(outs[k].at, outs[k].at, c.terms[SKY].at, c.size)
        memcpy(c.shape, f.shape, sizeof(f.shape))

    cdef bint converge(self, Py_ssize_t first) noexcept nogil:
        """Take the Gauss-Newton steps from this one on; say whether there is a source."""
        cdef Fit* f = self.fit
        cdef Py_ssize_t i, n_steps
        cdef double variance, area, misfit, chi2
        cdef bint is_done = False
        if not self.is_counts:
            self.trust(&f.variance)
        for n_steps in range(first, 21):
            loops.draw_profile(f)
            if self.is_counts and n_steps < 2:
                for i in range(f.size):
                    f.trust.at[i] = 1 if f.terms[SKY].at[i] > 0 else 0
                area = self.total(&f.g, &f.trust)
                variance = max(self.total(&f.g, &f.counts) / area, self.least)
                for i in range(f.size):
                    f.trust.at[i] *= 1 / variance
            elif self.is_counts:
                loops.draw_model(f, self.rate, self.height, self.least)
                self.trust(&f.model)
            loops.sum_products(f)
            if not self.solve_rates():
                return False
            if is_done or n_steps == 20:
                break
            # A fit that can grow no wider, or gains little, will not mend a bad misfit.
            misfit = self.misfit(0) if n_steps else 0
            if n_steps >= 2 and self.is_widest() and (misfit > HOPELESS / 2 or n_steps >= 5):
                break
            chi2 = self.step(n_steps >= 3)
            if misfit > HOPELESS and self.is_widest():
                break
            is_done = n_steps >= 4 and chi2 < (2 * misfit if misfit > HOPELESS / 2 else 0.1)
        return True

    cdef inline bint is_widest(self) noexcept nogil:
        return self.fit.shape[LOG_WIDTH] >= log(1.5 * self.s)

    cdef double misfit(self, double tolerance) noexcept nogil:
        """Return the mean χ² under the source, whose model may be off by this share."""
        return loops.misfit(self.fit, self.rate - self.offset, self.height, tolerance)

    cdef double step(self, bint has_wings) noexcept nogil:
        """Take a step, and return the χ² of the change that its bounds allow.

        A narrowing step counts at its full length, since a sharp core takes many.
        """
        cdef Fit* f = self.fit
        cdef double curvature[NET][NET]
        cdef double pull[NET]
        cdef double step[NET]
        cdef double[6] prior = [0, 0, log(self.s), 0, 0, 0.2]
        cdef double[6] slack = [self.s, self.s, 0.5, 0.1, 0.1, 0.3]
        cdef double half = exp(f.shape[LOG_WIDTH]) / 2, excess = 1, chi2 = 0, wings, oval
        cdef double[5] longest = [half, half, 0.3, 0.2, 0.2]
        cdef double old[SKY]
        cdef double size[NET]
        cdef Py_ssize_t i, k
        for i in range(NET):
            size[i] = self.height if i < SKY else 1
        for i in range(NET):
            for k in range(NET):
                curvature[i][k] = size[i] * size[k] * f.products[i][k]
            pull[i] = size[i] * (f.products[i][NET] - self.height * f.products[i][HEIGHT]
                                 - (self.rate - self.offset) * f.products[i][SKY])
            if i < SKY:
                curvature[i][i] += 1 / slack[i] ** 2
                pull[i] += (prior[i] - f.shape[i]) / slack[i] ** 2
        solve(step, curvature, pull, not has_wings, 0)
        wings = f.shape[WINGS] + step[WINGS]
        if not 0 <= wings <= 0.8:
            solve(step, curvature, pull, True, min(max(wings, 0), 0.8) - f.shape[WINGS])
        for i in range(WINGS):
            excess = max(excess, fabs(step[i]) / longest[i])
        for i in range(SKY):
            old[i] = f.shape[i]
            f.shape[i] += step[i] / excess
        f.shape[LOG_WIDTH] = min(max(f.shape[LOG_WIDTH], log(0.3)), log(1.5 * self.s))
        oval = max(sqrt(f.shape[E1] ** 2 + f.shape[E2] ** 2) / 0.7, 1)
        f.shape[E1], f.shape[E2] = f.shape[E1] / oval, f.shape[E2] / oval
        # The rates follow the shape, so what they make up for does not count.
        eliminate(curvature, pull, HEIGHT)
        eliminate(curvature, pull, SKY)
        for i in range(SKY):
            for k in range(SKY):
                chi2 += (f.shape[i] - old[i]) * curvature[i][k] * (f.shape[k] - old[k])
        return chi2 * (excess**2 if step[LOG_WIDTH] < 0 else 1)

    cdef double gain(self) noexcept nogil:
        """Draw the model, and return the deviance or the χ² by which it beats a flat rate."""
        cdef Fit* f = self.fit
        cdef Py_ssize_t i
        cdef double flat, half = 0
        loops.draw_model(f, self.rate, self.height, self.least)
        if not self.is_counts:
            flat = f.products[SKY][HEIGHT] ** 2 / f.products[SKY][SKY]
            return self.height**2 * (f.products[HEIGHT][HEIGHT] - flat)
        for i in range(f.size):
            if f.terms[SKY].at[i] > 0:
                flat = max(f.subtracted.at[i] + self.offset * f.terms[SKY].at[i], self.least)
                half += flat - f.model.at[i]
                if f.counts.at[i]:
                    half += f.counts.at[i] * log(f.model.at[i] / flat)
        return 2 * half

    cdef bint is_simple(self, double z) noexcept nogil:
        """Say whether the source is compact, lies on no ridge and follows its profile."""
        cdef double w = exp(self.fit.shape[LOG_WIDTH])
        return (self.fit == self.pixels and self.is_compact(1) and self.misfit(0) < HOPELESS
                and self.ridge() < max(7, (0.4 * z) ** 2) and self.follows(max(0.6 * w, 0.5)))

    cdef bint is_compact(self, double leeway) noexcept nogil:
        cdef double w = exp(self.fit.shape[LOG_WIDTH]) / leeway
        return w <= 6 and w * w * self.fit.shape[WINGS] < 1.8**2

    cdef double ridge(self) noexcept nogil:
        """Return the χ² of a ridge through the source, at any angle."""
        cdef Fit* f = self.fit
        cdef double along_x[WIDEST_FIT]
        cdef double[2] seen = [0, 0], norm = [0, 0]
        cdef double u[2]
        cdef double x, y, along_y, envelope, per_width = 1 / (2.5 * self.s)
        cdef Py_ssize_t i, k, row, column
        for i in range(self.side):
            along_x[i] = exp(-((f.x.at[i] - f.shape[X0]) * per_width) ** 2 / 2)
        for row in range(self.side):
            y = f.y.at[row * self.side] - f.shape[Y0]
            along_y = exp(-(y * per_width) ** 2 / 2)
            for column in range(self.side):
                i, x = row * self.side + column, f.x.at[column] - f.shape[X0]
                envelope = along_y * along_x[column] / (x * x + y * y + self.s**2)
                envelope *= f.terms[SKY].at[i]
                u[0], u[1] = envelope * (x * x - y * y), envelope * 2 * x * y
                for k in range(2):
                    seen[k] += u[k] * f.trust.at[i] * (f.counts.at[i] - f.model.at[i])
                    norm[k] += u[k] * f.trust.at[i] * u[k]
        return ((seen[0] ** 2 / norm[0] if norm[0] else 0)
                + (seen[1] ** 2 / norm[1] if norm[1] else 0))

    cdef bint follows(self, double width) noexcept nogil:
        """Work out the source's share of each pixel; say whether its misfit is small."""
        cdef Fit* f = self.fit
        # The slopes are no longer needed, so their room is free.
        cdef Square* seen = &f.terms[X0]
        cdef Square* other = &f.terms[Y0]
        cdef double source, noise, misfit, by_share = 0, by_source = 0
        cdef Py_ssize_t i
        for i in range(f.size):
            seen.at[i] = f.counts.at[i] - (0 if self.is_counts else f.model.at[i])
            other.at[i] = f.model.at[i] if self.is_counts else f.variance.at[i]
        self.blur(seen, width)
        self.blur(other, width)
        for i in range(f.size):
            source = self.height * f.terms[HEIGHT].at[i]
            f.own.at[i] = 0
            if source > 0:
                if self.is_counts:
                    noise = f.sky.at[i]
                    misfit = 4 * (sqrt(max(seen.at[i], 0) + 0.25) - sqrt(other.at[i] + 0.25)) ** 2
                else:
                    noise = sqrt(f.variance.at[i])
                    misfit = seen.at[i] ** 2 / other.at[i] if other.at[i] > 0 else 0
                f.own.at[i] = source / (source + noise)
                by_share += f.own.at[i] * (misfit - 1.5)
                by_source += source * (misfit - 2)
        return by_share < 0 and by_source < 0

    cdef void blur(self, Square* image, double width) noexcept nogil:
        """Sum the patch under a Gaussian of peak 2, in place."""
        cdef double* turned = self.fit.terms[LOG_WIDTH].at
        cdef double taps[WIDEST_FIT]
        cdef double tap, total = 0
        cdef Py_ssize_t i, k, _, side = self.side, n = side * side
        cdef Py_ssize_t reach = min(<Py_ssize_t>ceil(3 * width), side - 1)
        for k in range(reach + 1):
            taps[k] = exp(-(k / width) ** 2 / 2)
            total += taps[k] * (2 if k else 1)
        for _ in range(2):
            memset(turned, 0, n * sizeof(double))
            for k in range(-reach, reach + 1):
                tap = taps[k if k > 0 else -k] * sqrt(4 * M_PI) * width / total
                for i in range(max(-k * side, 0), n - max(k * side, 0)):
                    turned[i] += tap * image.at[i + k * side]
            for k in range(side):
                for i in range(side):
                    image.at[k * side + i] = turned[i * side + k]

    cdef double move(self, Rest rest, double share) noexcept nogil:
        """Take a share of the source from the image that was loaded last; return its sum."""
        cdef Fit* f = self.fit
        cdef Py_ssize_t i, y, x
        cdef double source, rest_of_pixel, total = 0
        for i in range(f.size):
            f.terms[HEIGHT].at[i] = f.terms[SKY].at[i] * f.g.at[i]
        loops.sum_products(f)
        self.solve_rates()
        for y in range(max(self.top, 0), min(self.top + self.side, rest.counts.shape[0])):
            for x in range(max(self.left, 0), min(self.left + self.side, rest.counts.shape[1])):
                i = (y - self.top) * self.side + x - self.left
                source = self.height * f.terms[HEIGHT].at[i]
                rest_of_pixel = (f.terms[NET].at[i] - source
                                 - (self.rate - self.offset) * f.terms[SKY].at[i])
                source = self.photon * share * (source + f.own.at[i] * rest_of_pixel)
                rest.counts[y, x] -= source
                total += source
        return total


cdef void sum_cells(double* out, Py_ssize_t size, const double* image, Py_ssize_t length,
                    Py_ssize_t side) noexcept nogil:
    """Sum a square image over square cells, and clear the rest of ``out``."""
    cdef double row[WIDEST_FIT + 3]
    cdef Py_ssize_t i, j, k, n = (length - 1) // side + 1
    memset(out, 0, size * sizeof(double))
    for j in range(n):
        memset(row, 0, sizeof(row))
        for k in range(j * side, min(j * side + side, length)):
            for i in range(length):
                row[i] += image[k * length + i]
        for k in range(side):
            for i in range(n):
                out[j * n + i] += row[i * side + k]


cdef void eliminate(double[NET][NET] matrix, double* wanted, Py_ssize_t last) noexcept nogil:
    """Take one unknown out of the equations of those before it."""
    cdef Py_ssize_t i, k
    cdef double factor
    for i in range(last):
        factor = matrix[i][last] / matrix[last][last]
        wanted[i] -= factor * wanted[last]
        for k in range(last):
            matrix[i][k] -= factor * matrix[last][k]


cdef void solve(double* step, double[NET][NET] curvature, const double* pull, bint is_held,
                double held) noexcept nogil:
    """Solve for a step, in which the wings may be held to a given change."""
    cdef double matrix[NET][NET]
    cdef Py_ssize_t i, k
    memcpy(matrix, curvature, sizeof(matrix))
    memcpy(step, pull, NET * sizeof(double))
    if is_held:
        for i in range(NET):
            step[i] -= matrix[i][WINGS] * held
            matrix[i][WINGS] = matrix[WINGS][i] = 0
        matrix[WINGS][WINGS], step[WINGS] = 1, held
    for i in range(NET - 1, 0, -1):
        eliminate(matrix, step, i)
    for i in range(NET):
        for k in range(i):
            step[i] -= matrix[i][k] * step[k]
        step[i] /= matrix[i][i]
