# Pixels whose σ is far less than those around them: polish.py defines both kinds.


def find_islands(unsigned char[:, ::1] alone, unsigned char[:, ::1] compact,
                 const float[:, ::1] scale, float first, float largest, float reach,
                 float contrast, Py_ssize_t top, Py_ssize_t bottom):
    """Flag the compact pixels of these rows, and those of the first layer that are alone.

    ``alone`` holds only these rows. Both start as 0.
    """
    cdef Py_ssize_t y, x, start, stop, away, height = scale.shape[0], width = scale.shape[1]
    cdef float size, least, limit = max(largest / contrast, first)
    cdef const float* row
    cdef int n_small
    with nogil:
        for y in range(top, bottom):
            row, stop = &scale[y, 0], 0
            while stop < width:
                # Most stretches of most images have no small σ at all.
                start, stop, n_small = stop, min(stop + SPAN_WIDTH, width), 0
                for x in range(start, stop):
                    n_small += row[x] <= limit
                for x in range(start, stop if n_small else start):
                    if not 0 < row[x] <= limit:
                        continue
                    size = max(row[x], <float>1)
                    least, away = contrast * size, <Py_ssize_t>(reach * size + <float>0.5)
                    if (least <= largest
                            and not (x + away < width and 0 < row[x + away] < least)
                            and not (x >= away and 0 < row[x - away] < least)
                            and not (y >= away and 0 < scale[y - away, x] < least)
                            and not (y + away < height and 0 < scale[y + away, x] < least)):
                        compact[y, x] = True
                    if row[x] == first:
                        alone[y - top, x] = is_alone(&scale[0, 0], height, width, y, x)


cdef inline bint is_alone(const float* scale, Py_ssize_t height, Py_ssize_t width,
                          Py_ssize_t y, Py_ssize_t x) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(max(y - 1, 0), min(y + 2, height)):
        for j in range(max(x - 1, 0), min(x + 2, width)):
            if scale[i * width + j] == scale[y * width + x] and (i != y or j != x):
                return False
    return True
