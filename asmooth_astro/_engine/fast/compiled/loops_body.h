/* The loops themselves. loops.h includes this once for each instruction set. */

/* Compilers vectorise an element-wise loop by themselves, but not a sum held in
   registers: those loops use this type, which is a plain double where unsupported. */
#if VECTOR_LENGTH > 1
#define SINGLES_LENGTH (2 * VECTOR_LENGTH)
typedef double NAMED(Vector)
    __attribute__((vector_size(8 * VECTOR_LENGTH), aligned(8), may_alias));
typedef float NAMED(Singles)
    __attribute__((vector_size(4 * SINGLES_LENGTH), aligned(4), may_alias));
typedef double NAMED(Doubles)
    __attribute__((vector_size(8 * SINGLES_LENGTH), aligned(8), may_alias));
#define CONVERT(v, type) __builtin_convertvector(v, type)
#else
#define SINGLES_LENGTH 1
typedef double NAMED(Vector), NAMED(Doubles);
typedef float NAMED(Singles);
#define CONVERT(v, type) ((type)(v))
#endif
#define Vector NAMED(Vector)
#define Singles NAMED(Singles)
#define Doubles NAMED(Doubles)
#define LOAD(p) (*(const Vector *)(p))
#define STORE(p, v) (*(Vector *)(p) = (v))
#define SINGLES(p) (*(Singles *)(p))
#define WHOLE_VECTORS(n) (((n) + VECTOR_LENGTH - 1) & -VECTOR_LENGTH)
/* The mask tells the compiler that no loop has a remainder. */
#define WHOLE_TILES(width) ((width) & -TILE_WIDTH)
#define EACH_PIXEL for (ptrdiff_t i = 0, n = TILE_HEIGHT * WHOLE_TILES(s->width); i < n; i++)

/* ---- Convolution ---- */

/* out (+)= the sum over the taps of weight * term, on TILE_HEIGHT rows. `term` is an
   expression of the row `y`, the column `at`, and `p`, which is `in` moved by the tap's
   shift of so many `step`. Two vectors a row make eight independent sums, which keep the
   CPU's multipliers busy. */
#define SUM_TAPS(Real, Type, weight, out, out_stride, width, add, n_taps, in, step, term) \
    for (ptrdiff_t x = 0, length = sizeof(Type) / sizeof(Real); x < (width);              \
         x += 2 * length) {                                                               \
        const Type zero = {0};                                                            \
        Type sums[2 * TILE_HEIGHT];                                                       \
        Real *to = (out) + x;                                                             \
        if (add)                                                                          \
            EACH_SUM sums[i] = *(Type *)(to + y * (out_stride) + at);                     \
        else                                                                              \
            for (int i = 0; i < 2 * TILE_HEIGHT; i++)                                     \
                sums[i] = zero;                                                           \
        for (const Tap *tap = taps; tap < taps + (n_taps); tap++) {                       \
            const ptrdiff_t shift = tap->shift * (ptrdiff_t)(step);                       \
            const Real *p = (in) + x + shift;                                             \
            OPAQUE(p);                                                                    \
            EACH_SUM sums[i] += tap->weight * (term);                                     \
        }                                                                                 \
        EACH_SUM *(Type *)(to + y * (out_stride) + at) = sums[i];                         \
    }                                                                                     \
    taps += (n_taps)
#define EACH_SUM                                                                          \
    for (ptrdiff_t i = 0, y = 0, at = 0; i < 2 * TILE_HEIGHT;                             \
         i++, y = i / 2, at = i % 2 * length)

TARGET static void NAMED(convolve)(double *out, ptrdiff_t out_stride, const double *in,
                                   ptrdiff_t stride, ptrdiff_t width, const Term *terms,
                                   ptrdiff_t n_terms, const Tap *taps)
{
    ALIGNED double room[TILE_HEIGHT * STRIP_WIDTH];
    double *strip = room + WIDEST_PAD;
    for (ptrdiff_t k = 0; k < n_terms; k++) {
        const Term term = terms[k];
        const ptrdiff_t pad = WHOLE_VECTORS(term.pad);
        SUM_TAPS(double, Vector, weight, strip - pad, STRIP_WIDTH, width + 2 * pad, term.adds,
                 term.n_down, in + term.centre - pad, stride,
                 LOAD(p + y * stride + at) + LOAD(p - 2 * shift + y * stride + at));
        SUM_TAPS(double, Vector, weight, out, out_stride, width, k > 0, term.n_across, strip,
                 1, LOAD(p + y * STRIP_WIDTH + at));
    }
}

TARGET static void NAMED(fold)(Folded *out, const double *in, ptrdiff_t stride,
                               ptrdiff_t width, ptrdiff_t reach, double factor)
{
#define ROW(y) CONVERT(*(const Doubles *)(in + (y) * stride + x) * factor, Singles)
    const ptrdiff_t pad = (reach + SINGLES_LENGTH - 1) & -SINGLES_LENGTH;
    for (ptrdiff_t x = -pad; x < width + pad; x += SINGLES_LENGTH) {
        Singles above[TILE_HEIGHT], below[TILE_HEIGHT];
        for (int y = 0; y < TILE_HEIGHT; y++) {
            above[y] = below[y] = ROW(y);
            /* The span below is likely to come soon. */
            PREFETCH(in + (TILE_HEIGHT + reach + y) * stride + x);
        }
        for (ptrdiff_t dy = 0;; dy++) {
            for (int y = 0; y < TILE_HEIGHT; y++)
                SINGLES(out->at + dy * FOLD_SIZE + y * FOLD_WIDTH + WIDEST_FOLD + x) = above[y] + below[y];
            if (dy == reach)
                break;
            for (int y = 1; y < TILE_HEIGHT; y++) {
                above[TILE_HEIGHT - y] = above[TILE_HEIGHT - y - 1];
                below[y - 1] = below[y];
            }
            above[0] = ROW(-dy - 1);
            below[TILE_HEIGHT - 1] = ROW(TILE_HEIGHT + dy);
        }
    }
#undef ROW
}

TARGET static void NAMED(convolve_folded)(double *out, const Folded *in, ptrdiff_t width,
                                          const Term *terms, ptrdiff_t n_terms,
                                          const Tap *taps, double factor)
{
    ALIGNED float room[FOLD_SIZE], total[SPAN_SIZE];
    float *strip = room + WIDEST_FOLD;
    for (ptrdiff_t k = 0; k < n_terms; k++) {
        const Term term = terms[k];
        const ptrdiff_t pad = (term.pad + SINGLES_LENGTH - 1) & -SINGLES_LENGTH;
        SUM_TAPS(float, Singles, single_weight, strip - pad, FOLD_WIDTH, width + 2 * pad,
                 term.adds, term.n_down, in->at + WIDEST_FOLD - pad, FOLD_SIZE,
                 SINGLES(p + y * FOLD_WIDTH + at));
        SUM_TAPS(float, Singles, single_weight, total, width, width, k > 0, term.n_across,
                 strip, 1, SINGLES(p + y * FOLD_WIDTH + at));
    }
    for (ptrdiff_t i = 0; i < TILE_HEIGHT * WHOLE_TILES(width); i++)
        out[i] = total[i] * factor;
}

/* The largest magnitude. The bits of positive doubles sort as their values do, and a
   maximum of integers is vectorised. */
TARGET static double NAMED(largest)(const double *in, ptrdiff_t n)
{
    union { int64_t bits; double value; } best = {0}, next;
    for (ptrdiff_t i = 0; i < n; i++) {
        next.value = fabs(in[i]);
        best.bits = LARGER(best.bits, next.bits);
    }
    return best.value;
}

TARGET static void NAMED(fill)(double *out, double value, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < WHOLE_TILES(n); i++)
        out[i] = value;
}

TARGET static void NAMED(scale)(double *__restrict out, const double *__restrict in,
                                double factor, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < WHOLE_TILES(n); i++)
        out[i] = factor * in[i];
}

/* The largest value, or magnitude, of each tile in a span. With an `area`, only cells
   count that have some, or that have some `around` them. */
TARGET static void NAMED(peaks)(double *out, const double *in, ptrdiff_t width,
                                int in_magnitude, const double *area, ptrdiff_t stride,
                                int around)
{
#define ACROSS(y) (area[(y) * stride + x - 1] + area[(y) * stride + x] + area[(y) * stride + x + 1])
#define DOWN(counts)                                                                     \
    for (ptrdiff_t x = 0; x < WHOLE_TILES(width); x++) {                                 \
        double most = -INFINITY;                                                         \
        for (int y = 0; y < TILE_HEIGHT; y++) {                                          \
            const double value = in[y * width + x], size = LARGER(value, mirror * value); \
            const double counted = (counts) ? size : -INFINITY;                          \
            most = LARGER(most, counted);                                                \
        }                                                                                \
        best[x] = most;                                                                  \
    }
    const double mirror = in_magnitude ? -1 : 1;
    double best[SPAN_WIDTH];
    if (!area)
        DOWN(1)
    else if (!around)
        DOWN(area[y * stride + x] > 0)
    else
        DOWN(ACROSS(y - 1) + ACROSS(y) + ACROSS(y + 1) > 0)
    for (const double *tile = best; tile < best + width; tile += TILE_WIDTH) {
        double four[4];
        ROLLED for (int x = 0; x < 4; x++) {
            const double left = LARGER(tile[x], tile[x + 4]);
            const double right = LARGER(tile[x + 8], tile[x + 12]);
            four[x] = LARGER(left, right);
        }
        const double left = LARGER(four[0], four[1]), right = LARGER(four[2], four[3]);
        *out++ = LARGER(left, right);
    }
#undef DOWN
#undef ACROSS
}

/* ---- Backgrounds: the twins of backgrounds.py ---- */

TARGET static void NAMED(ring_estimate)(Sums *s, const Span *__restrict exposure,
                                        const Span *__restrict ring_exposure,
                                        int has_variance)
{
    if (!has_variance)
        EACH_PIXEL {
            s->ring_counts.at[i] = LARGER(s->ring_counts.at[i], 0.0);
            s->ring_variance.at[i] = LARGER(s->ring_counts.at[i], 1.0);
        }
    EACH_PIXEL {
        const double below = ring_exposure->at[i];
        const double alpha = exposure->at[i] / (below > 0 ? below : INFINITY);
        s->alpha.at[i] = alpha;
        s->background.at[i] = alpha * s->ring_counts.at[i];
        s->background_variance.at[i] = alpha * alpha * s->ring_variance.at[i];
    }
}

/* On entry, background_variance holds the summed error. */
TARGET static void NAMED(model_estimate)(Sums *s)
{
    EACH_PIXEL {
        s->alpha.at[i] = 1;
        s->background_variance.at[i] *= s->background_variance.at[i];
    }
}

TARGET static void NAMED(add_subtracted)(Sums *s, int has_ring, double least)
{
    if (has_ring)
        EACH_PIXEL s->background.at[i] -= s->alpha.at[i] * s->ring_subtracted.at[i];
    EACH_PIXEL s->background.at[i] = LARGER(s->background.at[i] + s->subtracted.at[i], least);
}

/* ---- Statistics: the twins of statistics.py ---- */

TARGET static void NAMED(gaussian_snr)(Sums *s, const Span *__restrict variance,
                                       double floor)
{
    EACH_PIXEL {
        const double total = LARGER(variance->at[i], floor) + s->background_variance.at[i];
        const int is_known = (total > 0) & (s->alpha.at[i] > 0);
        const double excess = s->counts.at[i] - s->background.at[i];
        const double ratio = excess / sqrt(is_known ? total : INFINITY);
        s->snr.at[i] = LARGER(SMALLER(ratio, LARGEST_SNR), -LARGEST_SNR);
    }
}

/* ln(a / b) to 1e-12, for positive a and b: the library's log is not vectorised.
   A power of 2 brings b close to a, and the series for 2 atanh does the rest. */
TARGET static inline double NAMED(log_ratio)(double a, double b)
{
    const uint64_t bias = 1024;
    union { double value; uint64_t bits; } above = {a}, below = {b}, power = {TWO_TO_52};
    const uint64_t biased = (above.bits - below.bits + ((2 * bias + 1) << 51)) >> 52;
    below.bits += (biased - bias) << 52;
    power.bits |= biased;
    const double z = (a - below.value) / (a + below.value), z2 = z * z, z4 = z2 * z2;
    const double head = (2 + z2 * (2. / 3)) + z4 * (2. / 5 + z2 * (2. / 7));
    const double tail = (2. / 9 + z2 * (2. / 11)) + z4 * (2. / 13 + z2 * (2. / 15));
    return (power.value - (TWO_TO_52 + bias)) * LN_2 + z * (head + z4 * z4 * tail);
}

TARGET static void NAMED(li_ma_snr)(Sums *s, double gain, double ring_gain)
{
    const double gains = gain / ring_gain;
    EACH_PIXEL {
        const double on = gain * LARGER(s->counts.at[i], FLOOR);
        const double off = ring_gain * LARGER(s->ring_counts.at[i], FLOOR);
        const double ratio = LARGER(s->alpha.at[i] * gains, 1e-100);
        s->snr.at[i] = on * NAMED(log_ratio)(on * (1 + ratio), (on + off) * ratio) +
                       off * NAMED(log_ratio)(off * (1 + ratio), on + off);
    }
    EACH_PIXEL {
        const double excess = s->counts.at[i] - s->background.at[i];
        const int is_known = (s->snr.at[i] > 0) & (s->alpha.at[i] > 0) & (excess != 0);
        s->snr.at[i] = copysign(sqrt(is_known ? 2 * s->snr.at[i] : 0), excess);
    }
}

/* As log_ratio, to 1e-6 and three times as fast. */
TARGET static inline float NAMED(rough_log_ratio)(float a, float b)
{
    union { float value; int32_t bits; } above = {a}, below = {b};
    const int32_t power = (above.bits - below.bits + (1 << 22)) >> 23;
    below.bits += power * (1 << 23);
    const float z = (a - below.value) / (a + below.value), z2 = z * z;
    return power * (float)LN_2 + z * (2 + z2 * (2.f / 3 + z2 * (2.f / 5 + z2 * (2.f / 7))));
}

/* As li_ma_snr, to 0.05. Say whether that will do: all are few counts, and none comes near
   the `limit` in magnitude. */
TARGET static int NAMED(rough_li_ma_snr)(Sums *s, float gain, float ring_gain, float limit)
{
    const float gains = gain / ring_gain, near = larger(limit - 0.05f, 0);
    int is_doubtful = 0;
    EACH_PIXEL {
        const float counts = (float)s->counts.at[i], alpha = (float)s->alpha.at[i];
        const float on = gain * larger(counts, (float)FLOOR);
        const float off = ring_gain * larger((float)s->ring_counts.at[i], (float)FLOOR);
        const float ratio = larger(alpha * gains, 1e-9f);
        const float half = on * NAMED(rough_log_ratio)(on * (1 + ratio), (on + off) * ratio) +
                           off * NAMED(rough_log_ratio)(off * (1 + ratio), on + off);
        const float size = sqrtf((half > 0) & (alpha > 0) ? 2 * half : 0);
        is_doubtful |= (size >= near) | (on + off > 500);
        s->snr.at[i] = copysignf(size, on - ratio * off);
    }
    return !is_doubtful;
}

TARGET static void NAMED(cash_snr)(Sums *s, double gain, int has_ring)
{
    const double least = has_ring ? 1 : 0;
    EACH_PIXEL {
        const double counts = LARGER(s->counts.at[i], FLOOR);
        const double level = LARGER(s->background.at[i], LARGER(least * s->alpha.at[i], FLOOR));
        const double half = counts * NAMED(log_ratio)(counts, level) - (counts - level);
        const double weight = level / (level + gain * s->background_variance.at[i]);
        const int is_known = (half > 0) & (s->alpha.at[i] > 0);
        s->snr.at[i] = copysign(sqrt(is_known ? 2 * gain * weight * half : 0), counts - level);
    }
}

/* ---- From cells to pixels ---- */

/* Keep a span's S/N and its background per pixel, for interpolation. */
TARGET static void NAMED(store_cells)(const Sums *s, float *__restrict snr,
                                      float *__restrict level, ptrdiff_t stride)
{
    const ptrdiff_t width = WHOLE_TILES(s->width);
    ROLLED for (int y = 0; y < TILE_HEIGHT; y++) {
        for (ptrdiff_t x = 0, i = y * width; x < width; x++, i++) {
            const double pixels = s->area.at[i] > 0 ? s->area.at[i] : INFINITY;
            snr[y * stride + x] = (float)s->snr.at[i];
            level[y * stride + x] = (float)(s->background.at[i] / pixels);
        }
    }
}

/* Return a bit for each free pixel in one row of a tile that reaches the threshold. */
TARGET static int NAMED(reaching)(const double *snr, const double *area, double threshold,
                                  int in_magnitude)
{
    const double mirror = in_magnitude ? -1 : 1;
    int found = 0;
    ROLLED for (int x = 0; x < TILE_WIDTH; x++)
        found |= -((LARGER(snr[x], mirror * snr[x]) >= threshold) & (area[x] > 0)) & BITS[x];
    return found;
}

/* Return a bit for each free cell in one row of a tile where the interpolated S/N may
   reach the threshold. Within a cell, the spline stays between its values halfway to the
   neighbours and the cell's own. */
TARGET static int NAMED(may_reach)(const float *const rows[3], const double *area,
                                   float threshold, int in_magnitude)
{
    const float *a = rows[0], *b = rows[1], *c = rows[2];
    int found = 0;
    for (float sign = 1; sign >= (in_magnitude ? -1 : 1); sign -= 2)
        ROLLED for (int x = 0; x < TILE_WIDTH; x++) {
            const float up = sign * (a[x] + b[x]), own = sign * 2 * b[x];
            const float down = sign * (b[x] + c[x]);
            const float up_side = larger(sign * (a[x - 1] + b[x - 1]), sign * (a[x + 1] + b[x + 1]));
            const float own_side = 2 * larger(sign * b[x - 1], sign * b[x + 1]);
            const float down_side = larger(sign * (b[x - 1] + c[x - 1]), sign * (b[x + 1] + c[x + 1]));
            const float most = larger(own + larger(own, own_side),
                                      larger(up + larger(up, up_side), down + larger(down, down_side)));
            found |= -((most >= 4 * threshold) & ((float)area[x] > 0)) & BITS[x];
        }
    return found;
}

/* Interpolate n pixels from a row of cells that goes on for one more at each end. The
   spline has a row of weights for the cell before, the pixel's own and the next. */
TARGET static void NAMED(interpolate_row)(float *__restrict out, const float *cells,
                                          const float *spline, ptrdiff_t side, ptrdiff_t n)
{
    for (; n > 0; n -= side, out += side, cells++) {
        const float before = cells[-1], own = cells[0], after = cells[1];
        for (ptrdiff_t x = 0; x < SMALLER(side, n); x++)
            out[x] = before * spline[x] + own * spline[side + x] +
                     after * spline[2 * side + x];
    }
}

/* ---- Assembly ---- */

/* Turn a span's K*E into (K*E)^(-3/4), or 0 where nothing is exposed. */
TARGET static void NAMED(edge_correction)(double *values, ptrdiff_t stride, ptrdiff_t width)
{
    ROLLED for (int y = 0; y < TILE_HEIGHT; y++, values += stride) {
        for (ptrdiff_t x = 0; x < WHOLE_TILES(width); x++) {
            const double root = sqrt(values[x] > 0 ? values[x] : INFINITY);
            values[x] = 1 / (root * sqrt(root));
        }
    }
}

TARGET static inline double NAMED(sum_lanes)(Vector sum)
{
    double lanes[VECTOR_LENGTH], total = 0;
    STORE(lanes, sum);
    for (int i = 0; i < VECTOR_LENGTH; i++)
        total += lanes[i];
    return total;
}

/* The sum of stamp * a * b. A stamp's rows are padded with zeros to a multiple of LANES. */
TARGET static double NAMED(weigh_stamp)(const double *stamp, ptrdiff_t height,
                                        ptrdiff_t width, const double *a,
                                        const double *b, ptrdiff_t stride)
{
    Vector sum = {0};
    const ptrdiff_t padded = (width + LANES - 1) & -LANES;
    for (ptrdiff_t y = 0; y < height; y++, stamp += padded, a += stride, b += stride) {
        Vector row = {0};
        for (ptrdiff_t x = 0; x < width; x += VECTOR_LENGTH)
            row += LOAD(stamp + x) * LOAD(a + x) * LOAD(b + x);
        sum += row;
    }
    return NAMED(sum_lanes)(sum);
}

/* out += amount * stamp * factor, where a factor of NULL stands for 1. */
TARGET static void NAMED(add_stamp)(double *out, const double *stamp, ptrdiff_t height,
                                    ptrdiff_t width, double amount, const double *factor,
                                    ptrdiff_t stride)
{
    const ptrdiff_t padded = (width + LANES - 1) & -LANES;
    for (ptrdiff_t y = 0; y < height; y++, stamp += padded, out += stride) {
        for (ptrdiff_t x = 0; x < width; x += VECTOR_LENGTH) {
            Vector share = amount * LOAD(stamp + x);
            if (factor)
                share *= LOAD(factor + y * stride + x);
            STORE(out + x, LOAD(out + x) + share);
        }
    }
}

TARGET static double NAMED(dot)(const double *a, const double *b, ptrdiff_t n)
{
    Vector sum = {0};
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + VECTOR_LENGTH <= n; i += VECTOR_LENGTH)
        sum += LOAD(a + i) * LOAD(b + i);
    ROLLED for (; i < n; i++)
        rest += a[i] * b[i];
    return NAMED(sum_lanes)(sum) + rest;
}

/* ---- Binning ---- */

TARGET static void NAMED(widen_row)(double *__restrict out, const unsigned char *flags,
                                    ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = (int)flags[i];
}

/* Sum n values in pairs. `out` may be `in`. */
TARGET static void NAMED(halve_row)(double *out, const double *in, ptrdiff_t n)
{
    ptrdiff_t i = 0;
    for (; i + LANES <= n / 2; i += LANES) {
        double pairs[LANES];
        ROLLED for (int j = 0; j < LANES; j++)
            pairs[j] = in[2 * (i + j)] + in[2 * (i + j) + 1];
        memcpy(out + i, pairs, sizeof pairs);
    }
    for (; 2 * i < n; i++)
        out[i] = in[2 * i] + (2 * i + 1 < n ? in[2 * i + 1] : 0);
}

/* Add to a row of n pixels the bilinear interpolation of its own and the next nearest
   row of cells twice as wide. Beyond the outermost cells the value stays level. */
TARGET static void NAMED(expand_row)(double *__restrict out, const double *own,
                                     const double *other, ptrdiff_t n)
{
#define CELL(i) (0.75 * own[i] + 0.25 * other[i])
    const ptrdiff_t last = (n - 1) / 2;
    out[0] += CELL(0);
    for (ptrdiff_t i = 0; i < last; i++) {
        const double left = CELL(i), right = CELL(i + 1);
        out[2 * i + 1] += 0.75 * left + 0.25 * right;
        out[2 * i + 2] += 0.25 * left + 0.75 * right;
    }
    if (n % 2 == 0)
        out[n - 1] += CELL(last);
#undef CELL
}

/* The exact adjoint of expand_row: one row of cells from four rows of n pixels. `room`
   holds n + 3 values. */
TARGET static void NAMED(reduce_row)(double *__restrict out, double *__restrict room,
                                     const double *const rows[4], ptrdiff_t n)
{
    const double *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3];
    const ptrdiff_t last = (n - 1) / 2;
    double *pixel = room + 1;
    for (ptrdiff_t i = 0; i < n; i++)
        pixel[i] = 0.25 * (a[i] + d[i]) + 0.75 * (b[i] + c[i]);
    pixel[-1] = pixel[0];
    pixel[n] = 0;
    pixel[2 * last + 2] = pixel[2 * last + 1];
    for (ptrdiff_t i = 0; i <= last; i++)
        out[i] = 0.25 * (pixel[2 * i - 1] + pixel[2 * i + 2]) +
                 0.75 * (pixel[2 * i] + pixel[2 * i + 1]);
}

/* ---- The multiscale pedestal: the twins of pedestal.py ---- */

/* An exposure of NULL stands for 1, here and in add_resolved. */
TARGET static void NAMED(add_trusted)(double *__restrict counts_sum,
                                      double *__restrict exposure_sum, const double *counts,
                                      const double *exposure, const float *scale,
                                      ptrdiff_t n, float first, double limit)
{
    const double inverse = 1 / limit;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double weight = trust(scale[i] > first ? scale[i] : 0, inverse);
        counts_sum[i] += weight * counts[i];
        exposure_sum[i] += exposure ? weight * exposure[i] : weight;
    }
}

TARGET static void NAMED(add_resolved)(double *__restrict sum, const double *exposure,
                                       const float *scale, ptrdiff_t n, float first,
                                       double limit)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        const double size = scale[i], weight = exposure ? exposure[i] : 1;
        sum[i] += (size > first) & (size <= limit) ? weight : 0;
    }
}

TARGET static void NAMED(blend_row)(double *__restrict out, const double *share,
                                    const double *change, double gain, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = SMALLER(gain * share[i], 1.0) * change[i];
}

/* A ratio with nothing below it is 0. */
TARGET static void NAMED(divide)(double *out, const double *above,
                                 const double *below, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < WHOLE_TILES(n); i++)
        out[i] = above[i] / (below[i] > 0 ? below[i] : INFINITY);
}

#include "loops_polish.h"
#include "loops_sources.h"

static const Loops NAMED(loops) = {SET_NAME, EACH_LOOP(ADDRESS_OF)};

#undef EACH_PIXEL
#undef WHOLE_TILES
#undef WHOLE_VECTORS
#undef STORE
#undef LOAD
#undef SUM_TAPS
#undef EACH_SUM
#undef SINGLES
#undef SINGLES_LENGTH
#undef CONVERT
#undef Doubles
#undef Singles
#undef Vector
#undef VECTOR_LENGTH
#undef TARGET
#undef SET_NAME
#undef NAMED
