# A step of the polish, patch by patch. polishing.py tells how the pieces fit together.

PATCH_SHAPE = (PATCH_HEIGHT, PATCH_WIDTH)


cdef inline double* cell(Sheet* sheet, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
    return sheet.at + (y + PATCH_MARGIN) * SHEET_WIDTH + PATCH_MARGIN + x


cdef enum:
    # The rows of a patch are too short for the CPU to fetch them ahead by itself.
    ROWS_AHEAD = 3
    CELLS_HEIGHT = (PATCH_HEIGHT >> 1) + TILE_HEIGHT
    CELLS_WIDTH = (PATCH_WIDTH >> 1) + TILE_WIDTH


cdef struct Cells:
    # The cells that a patch is binned to.
    Py_ssize_t top, left, height, width
    double at[CELLS_HEIGHT][CELLS_WIDTH]


@cython.final
cdef class Changes:
    """An image, the changes that a step makes to its patches, and their sums.

    The sums are on cells twice as wide, with one more cell all around.
    """

    cdef double[:, ::1] image
    cdef Rows usable_image, exposure
    cdef double[:, :, ::1] changes
    #: The guide times the exposure: the pattern in which counts are given back.
    cdef float[:, :, ::1] patterns
    cdef Plane change_sums, pattern_sums, multiples
    #: The Gaussian over which they are given back.
    cdef Stencil stencil

    def __init__(self, image, Rows usable_image, Rows exposure, Py_ssize_t n_patches,
                 Stencil stencil):
        self.stencil = stencil
        self.image, self.usable_image, self.exposure = image, usable_image, exposure
        height, width = round_up(exposure.height, 4), round_up(exposure.width, 4)
        shape = n_patches, min(height, PATCH_HEIGHT), min(width, PATCH_WIDTH)
        self.changes, self.patterns = np.empty(shape), np.empty(shape, np.float32)
        shape = height // 2 + 2, width // 2 + 2
        margin = stencil.reach + 2 * TILE_WIDTH  # a patch's tiles need not be the plane's
        self.change_sums, self.pattern_sums = Plane(shape, margin), Plane(shape, margin)
        self.multiples = Plane(shape, margin)

    cdef void keep(self, Patch* patch, Py_ssize_t index, Py_ssize_t top,
                   Py_ssize_t left) noexcept nogil:
        cdef Py_ssize_t y, x
        cdef float* kept
        cdef double* pattern
        cdef const double* guide
        cdef const double* exposure
        for y in range(patch.height):
            memcpy(&self.changes[index, y, 0], cell(&patch.change, y, 0),
                   patch.width * sizeof(double))
            kept, pattern = &self.patterns[index, y, 0], cell(&patch.pattern, y, 0)
            guide, exposure = cell(&patch.guide, y, 0), cell(&patch.exposure, y, 0)
            for x in range(patch.width):
                kept[x] = <float>(exposure[x] * min(guide[x], 1e25))
            for x in range(patch.width):
                pattern[x] = kept[x]  # as rounded, or counts would be lost
        add_binned(self.change_sums, &patch.change, patch, top, left)
        add_binned(self.pattern_sums, &patch.pattern, patch, top, left)

    def find_multiples(self, const Py_ssize_t[:, ::1] patches):
        """Find the multiple of the blurred pattern that each of these cells has added."""
        cdef Cells blurred
        cdef Py_ssize_t i, y
        cdef const double* added
        cdef double* out
        with nogil:
            for i in range(patches.shape[0]):
                self.blur(&blurred, self.pattern_sums, &patches[i, 0])
                for y in range(blurred.height):
                    added = self.change_sums.at(blurred.top + y, blurred.left)
                    out = self.multiples.at(blurred.top + y, blurred.left)
                    # Patches that share a cell write the same value to it.
                    divide_row(out, added, blurred.at[y], blurred.width)

    def apply(self, const Py_ssize_t[:, ::1] patches):
        """Change these patches, and take the same counts back nearby."""
        cdef Cells blurred
        cdef double multiple[PATCH_WIDTH + 4]
        cdef Py_ssize_t i, y, x, top, left
        cdef double* out
        cdef const double* change
        cdef const float* pattern
        with nogil:
            for i in range(patches.shape[0]):
                top, left = patches[i, 1], patches[i, 2]
                self.blur(&blurred, self.multiples, &patches[i, 0])
                for y in range(patches[i, 3]):
                    memset(multiple, 0, 2 * blurred.width * sizeof(double))
                    add_expanded(multiple, &blurred.at[0][0], CELLS_WIDTH, blurred.height,
                                 y + 2, 2 * blurred.width)
                    out = &self.image[top + y, left]
                    change = &self.changes[patches[i, 0], y, 0]
                    pattern = &self.patterns[patches[i, 0], y, 0]
                    for x in range(patches[i, 4]):
                        out[x] += change[x] - pattern[x] * multiple[x + 2]

    cdef void blur(self, Cells* out, Plane plane, const Py_ssize_t* patch) noexcept nogil:
        cdef Py_ssize_t y = 0, x, width
        out.top, out.left = patch[1] // 2, patch[2] // 2
        out.height, out.width = round_up(patch[3], 4) // 2 + 2, round_up(patch[4], 4) // 2 + 2
        while y < out.height:
            x = 0
            while x < out.width:
                width = min(round_up(out.width - x, TILE_WIDTH), SPAN_WIDTH)
                loops.convolve(&out.at[y][x], CELLS_WIDTH, plane.at(out.top + y, out.left + x),
                               plane.stride, width, self.stencil.terms, self.stencil.n_terms,
                               self.stencil.taps)
                x += width
            y += TILE_HEIGHT


cdef void add_binned(Plane sums, Sheet* sheet, const Patch* patch, Py_ssize_t top,
                     Py_ssize_t left) noexcept nogil:
    cdef double cells[CELLS_WIDTH]
    cdef Py_ssize_t y, x
    cdef double* out
    for y in range(patch.height // 2 + 2):
        binned_row(cells, sheet, patch, y)
        out = sums.at(top // 2 + y, left // 2)
        for x in range(patch.width // 2 + 2):
            out[x] += cells[x]


cdef inline const double* binned_row(double* cells, Sheet* sheet, const Patch* patch,
                                     Py_ssize_t y) noexcept nogil:
    """Bin a sheet that is 0 above and to the left of the patch, by one row of cells.

    The cells start one before the patch. This is the adjoint of `Changes.apply`'s
    interpolation.
    """
    cdef double room[PATCH_WIDTH + 8]
    cdef const double* rows[4]
    cdef double* row
    cdef Py_ssize_t i
    for i in range(4):
        row = cell(sheet, 2 * y - 3 + i if 2 * y - 3 + i < patch.height else -1, 0)
        row[patch.width] = row[patch.width + 1] = 0
        rows[i] = row - 2
    loops.reduce_row(cells, room, rows, patch.width + 4)
    return cells


@cython.final
cdef class Workspace:
    """The sheets in which one thread works on one patch after another."""

    cdef unsigned char[::1] memory
    cdef Patch* patch

    def __init__(self, bint two_sided, double zero, double floor, double slope_noise,
                 double slope_rounding):
        self.memory = np.zeros(sizeof(Patch) + 64, np.uint8)
        self.patch = <Patch*>&self.memory[(64 - <size_t>&self.memory[0] % 64) % 64]
        self.patch.two_sided, self.patch.zero, self.patch.floor = two_sided, zero, floor
        self.patch.slope_noise, self.patch.slope_rounding = slope_noise, slope_rounding


@cython.final
cdef class Weighing:
    """A step of one width on one level: it weighs each trial against the counts.

    ``doubts`` are the definition's ``doubt`` and ``peaks``, times the exposure, or None
    before the first step. Their new values go to ``next_doubts``, whose cells may be
    twice as wide. ``kept`` is multiplied by the share of the image that the step keeps.
    """

    cdef Rows counts, variance, subtracted, compact, doubt, peaks
    cdef float[:, :, ::1] next_doubts
    cdef double[:, ::1] kept
    cdef bint has_kept, bins_doubts
    cdef Profile wide, narrow
    cdef double area, bonus

    def __init__(self, raw, compact, doubts, next_doubts, bint bins_doubts, kept, blurs):
        self.counts, self.variance, self.subtracted = raw
        self.compact, self.bonus = compact
        wide, narrow, self.area = blurs
        if doubts is not None:
            self.doubt, self.peaks = map(Rows, doubts)
        self.next_doubts, self.bins_doubts = next_doubts, bins_doubts
        self.has_kept = kept is not None
        if self.has_kept:
            self.kept = kept
        set_profile(&self.wide, wide)
        set_profile(&self.narrow, narrow)

    def find_changes(self, Workspace workspace, Changes leading, tuple others,
                     const Py_ssize_t[:, ::1] patches):
        """Work out the changes of one image, and with its weights those of the others.

        ``patches`` are some rows of what `patches_around` returns.
        """
        cdef Patch* patch = workspace.patch
        cdef Py_ssize_t i, k, top, left, n_others = len(others)
        cdef PyObject** other = PySequence_Fast_ITEMS(others)
        patch.wide, patch.narrow, patch.area = self.wide, self.narrow, self.area
        patch.bonus = self.bonus
        patch.has_variance = self.variance is not None
        patch.has_subtracted = self.subtracted is not None
        with nogil:
            for i in range(patches.shape[0]):
                top, left = patches[i, 1], patches[i, 2]
                patch.height = round_up(patches[i, 3], 4)
                patch.width = round_up(patches[i, 4], 4)
                self.weigh(patch, leading, top, left)
                leading.keep(patch, patches[i, 0], top, left)
                for k in range(n_others):
                    load_track(patch, <Changes>other[k], top, left, self.wide.reach)
                    loops.follow_patch(patch)
                    (<Changes>other[k]).keep(patch, patches[i, 0], top, left)

    cdef void weigh(self, Patch* patch, Changes track, Py_ssize_t top,
                    Py_ssize_t left) noexcept nogil:
        cdef Py_ssize_t y, x, near = self.wide.reach + self.narrow.reach
        cdef Py_ssize_t far = near + 2 * self.wide.reach
        cdef Py_ssize_t height = min(patch.height, self.counts.height - top)
        cdef Py_ssize_t width = min(patch.width, self.counts.width - left)
        cdef const double* share
        load_track(patch, track, top, left, far)
        load(patch, &patch.counts, self.counts, top, left, near)
        load(patch, &patch.compact, self.compact, top, left, self.wide.reach)
        if self.variance is not None:
            load(patch, &patch.variance, self.variance, top, left, far)
        if self.subtracted is not None:
            load(patch, &patch.subtracted, self.subtracted, top, left, far)
        if self.doubt is None:
            for y in range(patch.height):
                memset(cell(&patch.doubt, y, 0), 0, patch.width * sizeof(double))
                memset(cell(&patch.peaks, y, 0), 0, patch.width * sizeof(double))
        else:
            load(patch, &patch.doubt, self.doubt, top, left, 0)
            load(patch, &patch.peaks, self.peaks, top, left, 0)
        loops.weigh_patch(patch)
        self.pass_on(0, &patch.doubt, patch, top, left)
        self.pass_on(1, &patch.peaks, patch, top, left)
        for y in range(height if self.has_kept else 0):
            share = cell(&patch.share, y, 0)
            for x in range(width):
                self.kept[top + y, left + x] *= 1 - share[x]

    cdef void pass_on(self, Py_ssize_t which, Sheet* sheet, const Patch* patch,
                      Py_ssize_t top, Py_ssize_t left) noexcept nogil:
        """Add a patch of ``doubt`` or ``peaks`` to those of the next step."""
        cdef double cells[CELLS_WIDTH]
        cdef Py_ssize_t y, x, height = patch.height, width = patch.width
        cdef const double* row
        cdef float* out
        if self.bins_doubts:
            top, left, height, width = top // 2 - 1, left // 2 - 1, height // 2 + 2, width // 2 + 2
        for y in range(max(-top, 0), min(height, self.next_doubts.shape[1] - top)):
            row = binned_row(cells, sheet, patch, y) if self.bins_doubts else cell(sheet, y, 0)
            out = &self.next_doubts[which, top + y, 0]
            for x in range(max(-left, 0), min(width, self.next_doubts.shape[2] - left)):
                out[left + x] += <float>row[x]


cdef set_profile(Profile* profile, const double[::1] weights):
    cdef Py_ssize_t k
    profile.reach = weights.shape[0] // 2
    assert profile.reach in (2, 3, 4, WIDEST_REACH)
    for k in range(profile.reach + 1):
        profile.taps[k] = weights[profile.reach + k]


cdef void load_track(Patch* patch, Changes track, Py_ssize_t top, Py_ssize_t left,
                     Py_ssize_t halo) noexcept nogil:
    load(patch, &patch.rate, track.usable_image, top, left, halo)
    load(patch, &patch.exposure, track.exposure, top, left, halo)


cdef void load(const Patch* patch, Sheet* sheet, Rows image, Py_ssize_t top,
               Py_ssize_t left, Py_ssize_t halo) noexcept nogil:
    """Copy a patch and its halo into a sheet, with zeros beyond the image."""
    cdef Py_ssize_t y, start = max(-halo, -left)
    cdef Py_ssize_t n = min(patch.width + halo, image.width - left) - start
    cdef double* out
    cdef const double* row
    for y in range(-halo, patch.height + halo):
        if n < patch.width + 2 * halo or not 0 <= top + y < image.height:
            memset(cell(sheet, y, -PATCH_MARGIN), 0, SHEET_WIDTH * sizeof(double))
        if 0 <= top + y + ROWS_AHEAD < image.height and y + ROWS_AHEAD < patch.height + halo:
            image.prefetch(top + y + ROWS_AHEAD, left + start, n)
        if 0 <= top + y < image.height:
            out = cell(sheet, y, start)
            row = image.read(out, top + y, left + start, n)
            if row != out:
                memcpy(out, row, n * sizeof(double))


cdef inline void divide_row(double* out, const double* above, const double* below,
                            Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    loops.divide(out, above, below, n)  # only whole tiles
    for i in range(n - n % TILE_WIDTH, n):
        out[i] = above[i] / below[i] if below[i] > 0 else 0
