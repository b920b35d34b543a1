# A step of the polish, patch by patch. polishing.py tells how the pieces fit together.

PATCH_SHAPE = (PATCH_HEIGHT, PATCH_WIDTH)


cdef inline double* cell(Sheet* sheet, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
    return sheet.at + (y + PATCH_MARGIN) * SHEET_WIDTH + PATCH_MARGIN + x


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
    cdef readonly Plane change_sums, pattern_sums

    def __init__(self, image, Rows usable_image, Rows exposure, Py_ssize_t n_patches,
                 Py_ssize_t margin):
        self.image, self.usable_image, self.exposure = image, usable_image, exposure
        height, width = round_up(exposure.height, 4), round_up(exposure.width, 4)
        shape = n_patches, min(height, PATCH_HEIGHT), min(width, PATCH_WIDTH)
        self.changes, self.patterns = np.empty(shape), np.empty(shape, np.float32)
        shape = height // 2 + 2, width // 2 + 2
        self.change_sums, self.pattern_sums = Plane(shape, margin), Plane(shape, margin)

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

    def apply(self, Plane returned, const Py_ssize_t[:, ::1] patches):
        """Change these patches, less their patterns times the cells of ``returned``."""
        cdef double factor[PATCH_WIDTH + 4]
        cdef Py_ssize_t i, y, x, top, left, width
        cdef double* out
        cdef const double* change
        cdef const float* pattern
        with nogil:
            for i in range(patches.shape[0]):
                top, left = patches[i, 1], patches[i, 2]
                width = min(patches[i, 4], self.image.shape[1] - left)
                for y in range(min(patches[i, 3], self.image.shape[0] - top)):
                    memset(factor, 0, sizeof(factor))
                    add_expanded(factor, returned.at(0, left // 2), returned.stride,
                                 returned.height, top + y + 2, round_up(width, 4) + 4)
                    out = &self.image[top + y, left]
                    change = &self.changes[patches[i, 0], y, 0]
                    pattern = &self.patterns[patches[i, 0], y, 0]
                    for x in range(width):
                        out[x] += change[x] - pattern[x] * factor[x + 2]


cdef void add_binned(Plane sums, Sheet* sheet, const Patch* patch, Py_ssize_t top,
                     Py_ssize_t left) noexcept nogil:
    """Bin a patch that is 0 all around, by the adjoint of `Changes.apply`'s interpolation."""
    cdef double room[PATCH_WIDTH + 8]
    cdef double cells[PATCH_WIDTH]
    cdef const double* rows[4]
    cdef Py_ssize_t y, x, i
    cdef double* out
    for y in range(patch.height):
        cell(sheet, y, patch.width)[0] = cell(sheet, y, patch.width)[1] = 0
    for y in range(patch.height // 2 + 2):
        for i in range(4):
            rows[i] = cell(sheet, 2 * y - 3 + i if 2 * y - 3 + i < patch.height else -1, -2)
        loops.reduce_row(cells, room, rows, patch.width + 4)
        out = sums.at(top // 2 + y, left // 2)
        for x in range(patch.width // 2 + 2):
            out[x] += cells[x]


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

    ``doubt`` and ``peaks`` are times the exposure, and are brought up to date. ``kept``
    is set to the share of the image that the step keeps.
    """

    cdef Rows counts, variance, subtracted
    cdef float[:, ::1] doubt, peaks
    cdef double[:, ::1] kept
    cdef bint has_kept
    cdef Profile wide, narrow
    cdef double area

    def __init__(self, Rows counts, Rows variance, Rows subtracted, doubt, peaks, kept,
                 wide, narrow, double area):
        self.counts, self.variance, self.subtracted = counts, variance, subtracted
        self.doubt, self.peaks, self.area = doubt, peaks, area
        self.has_kept = kept is not None
        if self.has_kept:
            self.kept = kept
        set_profile(&self.wide, wide)
        set_profile(&self.narrow, narrow)

    def find_changes(self, Workspace workspace, list tracks,
                     const Py_ssize_t[:, ::1] patches):
        """Work out the changes of each track, with the weights of the first.

        ``patches`` are some rows of what `patches_around` returns.
        """
        cdef Patch* patch = workspace.patch
        cdef Changes track
        cdef Py_ssize_t i, k, top, left
        patch.wide, patch.narrow, patch.area = self.wide, self.narrow, self.area
        patch.has_variance = self.variance is not None
        patch.has_subtracted = self.subtracted is not None
        for i in range(patches.shape[0]):
            top, left = patches[i, 1], patches[i, 2]
            patch.height = round_up(min(patches[i, 3], self.counts.height - top), 4)
            patch.width = round_up(min(patches[i, 4], self.counts.width - left), 4)
            for k in range(len(tracks)):
                track = tracks[k]
                with nogil:
                    if k == 0:
                        self.weigh(patch, track, top, left)
                    else:
                        load_track(patch, track, top, left, self.wide.reach)
                        loops.follow_patch(patch)
                    track.keep(patch, patches[i, 0], top, left)

    cdef void weigh(self, Patch* patch, Changes track, Py_ssize_t top,
                    Py_ssize_t left) noexcept nogil:
        cdef Py_ssize_t y, x, near = self.wide.reach + self.narrow.reach
        cdef Py_ssize_t far = near + 2 * self.wide.reach
        cdef Py_ssize_t height = min(patch.height, self.counts.height - top)
        cdef Py_ssize_t width = min(patch.width, self.counts.width - left)
        cdef double* doubt
        cdef double* peaks
        cdef const double* share
        load_track(patch, track, top, left, far)
        load(patch, &patch.counts, self.counts, top, left, near)
        if self.variance is not None:
            load(patch, &patch.variance, self.variance, top, left, far)
        if self.subtracted is not None:
            load(patch, &patch.subtracted, self.subtracted, top, left, far)
        for y in range(patch.height):
            doubt, peaks = cell(&patch.doubt, y, 0), cell(&patch.peaks, y, 0)
            for x in range(width if y < height else 0):
                doubt[x] = self.doubt[top + y, left + x]
                peaks[x] = self.peaks[top + y, left + x]
        loops.weigh_patch(patch)
        for y in range(height):
            doubt, peaks = cell(&patch.doubt, y, 0), cell(&patch.peaks, y, 0)
            share = cell(&patch.share, y, 0)
            for x in range(width):
                self.doubt[top + y, left + x] = <float>doubt[x]
                self.peaks[top + y, left + x] = <float>peaks[x]
            for x in range(width if self.has_kept else 0):
                self.kept[top + y, left + x] = 1 - share[x]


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
        if 0 <= top + y < image.height:
            out = cell(sheet, y, start)
            row = image.read(out, top + y, left + start, n)
            if row != out:
                memcpy(out, row, n * sizeof(double))


def restore_detail(double[:, ::1] image, Rows exposure, const double[:, ::1] after,
                   const double[:, ::1] before, const double[:, ::1] kept, Py_ssize_t top,
                   Py_ssize_t bottom):
    """Give these rows the polished rate of the next level, and the detail that it kept.

    The detail is what the rows hold beyond that level's rate before its polish.
    """
    cdef Py_ssize_t y, x, width = image.shape[1], stride = after.shape[1], n = after.shape[0]
    cdef double[:, ::1] room = np.empty((4, width))
    cdef double* new = &room[0, 0]
    cdef double* old = &room[1, 0]
    cdef double* share = &room[2, 0]
    cdef const double* weight
    cdef double* out
    cdef double value
    with nogil:
        for y in range(top, bottom):
            memset(new, 0, 3 * width * sizeof(double))
            add_expanded(new, &after[0, 0], stride, n, y, width)
            add_expanded(old, &before[0, 0], stride, n, y, width)
            add_expanded(share, &kept[0, 0], stride, n, y, width)
            out, weight = &image[y, 0], exposure.read(&room[3, 0], y, 0, width)
            for x in range(width):
                value = weight[x] * (new[x] - share[x] * old[x]) + share[x] * out[x]
                out[x] = value if weight[x] > 0 else out[x]


def add_rate(double[:, ::1] image, Rows exposure, const double[:, ::1] coarse,
             Py_ssize_t top, Py_ssize_t bottom):
    """Add to these rows their exposure times the interpolation of ``coarse``."""
    cdef Py_ssize_t y, x, width = image.shape[1]
    cdef double[:, ::1] room = np.empty((2, width))
    cdef double* rate = &room[0, 0]
    cdef const double* weight
    cdef double* out
    with nogil:
        for y in range(top, bottom):
            memset(rate, 0, width * sizeof(double))
            add_expanded(rate, &coarse[0, 0], coarse.shape[1], coarse.shape[0], y, width)
            out, weight = &image[y, 0], exposure.read(&room[1, 0], y, 0, width)
            for x in range(width):
                out[x] += weight[x] * rate[x]


def divide(double[:, :] out, const double[:, :] above, const double[:, :] below,
           Py_ssize_t top, Py_ssize_t bottom):
    """Set these rows to a ratio, which is 0 with nothing below. Rows are contiguous."""
    cdef Py_ssize_t y, x, width = out.shape[1]
    with nogil:
        for y in range(top, bottom):
            loops.divide(&out[y, 0], &above[y, 0], &below[y, 0], width)
            for x in range(width - width % TILE_WIDTH, width):
                out[y, x] = above[y, x] / below[y, x] if below[y, x] > 0 else 0
