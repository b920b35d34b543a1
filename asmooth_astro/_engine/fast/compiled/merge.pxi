# Bring the polish of a coarse level back to the finer one.
#
# The wider steps kept a share of the image, and put something smooth in place of the
# rest. So the finer image keeps that share too, and only the new part is interpolated.
# A source then cannot ring. As binning is the adjoint of interpolation, no count is lost.


def new_part(double[:, ::1] before, const double[:, ::1] after, const double[:, ::1] exposure,
             const double[:, ::1] kept, Py_ssize_t top, Py_ssize_t bottom):
    """Turn these rows of the counts before the polish into the rate of the new part."""
    cdef Py_ssize_t i, n = (bottom - top) * before.shape[1]
    cdef double* out = &before[top, 0]
    cdef const double* counts = &after[top, 0]
    cdef const double* share = &kept[top, 0]
    with nogil:
        for i in range(n):
            out[i] = counts[i] - share[i] * out[i]
        divide_row(out, out, &exposure[top, 0], n)


def sharpen(double[:, ::1] out, const double[:, ::1] new, const double[:, ::1] exposure,
            const double[:, ::1] kept, Py_ssize_t top, Py_ssize_t bottom):
    """Set these rows to the new part, less the blur that interpolation will add."""
    cdef Py_ssize_t y, x, width = out.shape[1]
    cdef double* row
    cdef const double* rate
    cdef const double* weight
    cdef const double* share
    with nogil:
        for y in range(top, bottom):
            row, rate, weight, share = &out[y, 0], &new[y, 0], &exposure[y, 0], &kept[y, 0]
            memset(row, 0, width * sizeof(double))
            loops.add_inflow(row, rate, weight, share, 1, width - 1)
            loops.add_inflow(row + 1, rate + 1, weight + 1, share + 1, -1, width - 1)
            if y > 0:
                loops.add_inflow(row, rate, weight, share, -width, width)
            if y < out.shape[0] - 1:
                loops.add_inflow(row, rate, weight, share, width, width)
            divide_row(row, row, weight, width)
            for x in range(width):
                row[x] += rate[x]


def merge(double[:, ::1] image, Rows exposure, const double[:, ::1] new,
          const double[:, ::1] kept, Py_ssize_t top, Py_ssize_t bottom):
    """Keep a share of these rows, and add the new part, where they have exposure."""
    cdef Py_ssize_t y, x, width = image.shape[1], stride = new.shape[1], n = new.shape[0]
    cdef double[:, ::1] room = np.empty((3, width))
    cdef double* rate = &room[0, 0]
    cdef double* share = &room[1, 0]
    cdef const double* weight
    cdef double* out
    cdef double value
    with nogil:
        for y in range(top, bottom):
            memset(rate, 0, 2 * width * sizeof(double))
            add_expanded(rate, &new[0, 0], stride, n, y, width)
            add_expanded(share, &kept[0, 0], stride, n, y, width)
            out, weight = &image[y, 0], exposure.read(&room[2, 0], y, 0, width)
            for x in range(width):
                value = share[x] * out[x] + weight[x] * rate[x]
                out[x] = value if weight[x] > 0 else out[x]
