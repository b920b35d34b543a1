/* The arithmetic of the fast path, built once for each instruction set. */
#ifndef ASMOOTH_LOOPS_H
#define ASMOOTH_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Work is skipped tile by tile, and done on spans: up to four tiles side by side. */
enum {
    LANES = 8, /* doubles in a line of the cache; rows are aligned to it */
    TILE_HEIGHT = 4,
    TILE_WIDTH = 16,
    SPAN_WIDTH = 64,
    SPAN_SIZE = TILE_HEIGHT * SPAN_WIDTH,
    WIDEST_PAD = 32,
    STRIP_WIDTH = SPAN_WIDTH + 2 * WIDEST_PAD,
    WIDEST_FOLD = 24,
    FOLD_WIDTH = SPAN_WIDTH + 2 * WIDEST_FOLD,
    FOLD_SIZE = TILE_HEIGHT * FOLD_WIDTH
};

#ifdef _MSC_VER
#define ALIGNED __declspec(align(64))
#else
#define ALIGNED _Alignas(64)
#endif

/* GCC would unroll a short loop first, and then fail to vectorise it. */
#if defined(__GNUC__) && !defined(__clang__)
#define ROLLED _Pragma("GCC unroll 1")
#else
#define ROLLED
#endif

#ifdef __GNUC__
/* Without the empty statement, GCC drops a function that only prefetches. */
#define PREFETCH(p) do { __builtin_prefetch(p); __asm__ volatile(""); } while (0)
/* Keeps a pointer in one register, where GCC would work out eight addresses afresh. */
#define OPAQUE(p) __asm__("" : "+r"(p))
#define lowest_bit(bits) __builtin_ctz(bits)
#else
static inline int lowest_bit(int bits)
{
    int n = 0;
    while (!(bits >> n & 1))
        n++;
    return n;
}
#define OPAQUE(p) ((void)(p))
#define PREFETCH(p) ((void)(p))
#endif

#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
#define FOURTH(a) (((a) * (a)) * ((a) * (a)))

/* Counts are at least this under a root or a logarithm. */
#define FLOOR 1e-9
/* The S/N map is float32. */
#define LARGEST_SNR 1e30
#define LN_2 0.6931471805599453
#define TWO_TO_52 4503599627370496.0

/* The rows of a span, one straight after the other. */
typedef struct {
    ALIGNED double at[SPAN_SIZE];
} Span;

typedef struct {
    int shift;
    float single_weight;
    double weight;
} Tap;

/* The surroundings of a span in single precision. Entry `dy` is the sum of the rows that
   far above and below, which every stencil weighs alike. */
typedef struct {
    ALIGNED float at[(WIDEST_FOLD + 1) * FOLD_SIZE];
} Folded;

/* A stencil is a sum of separable terms. Each is summed down the columns first, where
   loads are aligned, on a strip `pad` wider than the span and `centre` to its right.
   Its taps down stand for a row above and a row below, and so weigh the middle by half.
   A term that `adds` builds on the strip of the term before it. */
typedef struct {
    ptrdiff_t centre, pad, n_down, n_across;
    int adds;
} Term;

/* Sums under the kernel and over the ring, and what follows from them. */
typedef struct {
    Span counts, variance, exposure, subtracted, area;
    Span ring_counts, ring_variance, ring_exposure, ring_subtracted, ring_area;
    Span alpha, background, background_variance, snr;
    /* The first cell of the span, and its width. */
    ptrdiff_t y, x, width;
    int has_area, has_ring_area;
    /* The plane that was folded last. */
    const void *folded_plane;
    Folded folded;
} Sums;

/* The polish works on patches, each copied with its halo into sheets of one layout. */
enum {
    PATCH_HEIGHT = 64,
    PATCH_WIDTH = 128,
    WIDEST_REACH = 6,
    PATCH_MARGIN = 4 * WIDEST_REACH,
    SHEET_WIDTH = PATCH_WIDTH + 2 * PATCH_MARGIN,
    STRIP_HEIGHT = 4
};

typedef struct {
    ALIGNED double at[(PATCH_HEIGHT + 2 * PATCH_MARGIN) * SHEET_WIDTH];
} Sheet;

/* A few rows of a sheet, blurred. They are used while they are still in the cache. */
typedef struct {
    ALIGNED double at[STRIP_HEIGHT * SHEET_WIDTH];
} Strip;

/* What the strips hold in each stage of a step. A value takes the place of the sum that it
   is made from, so that few strips are needed. */
enum { STRIP_COVER, STRIP_MEAN_LOG, STRIP_FACTOR = 0, STRIP_GUIDE_ROOT };
enum { STRIP_WEIGHT, STRIP_GUIDE, STRIP_SQUARE, STRIP_NOISE, STRIP_RATE, STRIP_PRODUCT };
enum { STRIP_PER_WEIGHT, STRIP_MEAN_GUIDE, STRIP_LEVERAGE };
enum { STRIP_SEEN, STRIP_BY_TRIAL, STRIP_BY_GUIDE, STRIP_OBJECTION = 0, STRIP_EXCESS };

/* A Gaussian from its centre outwards. */
typedef struct {
    int reach;
    double taps[WIDEST_REACH + 1];
} Profile;

typedef struct {
    /* What comes in. `rate` comes as counts, and `doubt` and `peaks` times the exposure. */
    Sheet rate, exposure, counts, variance, subtracted, compact, doubt, peaks;
    /* The fit: sums to be blurred, and what the trial takes of the two with the rate. */
    Sheet logarithm, per_exposure, guide, weight, weighted_guide, weighted_square;
    Sheet weighted_variance, weighted_rate, weighted_product, of_rate, of_product, trial;
    /* The test: the counts that two models expect, and the squared significances. */
    Sheet by_trial, by_guide, objection, excess;
    /* What goes out. `change` is in counts. It and `pattern` are 0 around the patch. */
    Sheet share, change, pattern;
    Strip between, strips[6];
    Profile wide, narrow;
    /* Multiples of 4. */
    ptrdiff_t height, width;
    /* `area` is that of the wide Gaussian, in cells. `bonus` is per compact pixel. */
    double zero, floor, area, bonus, slope_noise, slope_rounding;
    int has_variance, has_subtracted, two_sided;
} Patch;

/* A source is fitted on the square patch around its peak, kept row after row. */
enum { WIDEST_FIT = 73, FIT_SIZE = (WIDEST_FIT * WIDEST_FIT + LANES - 1) / LANES * LANES };

/* The terms of a fit: the slopes of the profile along its six parameters, the exposure,
   the exposed profile, and the net counts. */
enum { X0, Y0, LOG_WIDTH, E1, E2, WINGS, SKY, HEIGHT, NET, N_TERMS };

typedef struct {
    ALIGNED double at[FIT_SIZE];
} Square;

typedef struct {
    /* The offsets from the peak, and the factor that fades the profile out. */
    Square x, y, taper;
    Square counts, subtracted, variance, terms[N_TERMS];
    /* `own` is the source's share of each pixel. */
    Square g, trust, sky, model, own;
    double shape[SKY], products[N_TERMS][N_TERMS];
    /* A multiple of LANES. */
    ptrdiff_t size;
} Fit;

/* What each loop returns, its name and its parameters. */
#define EACH_LOOP(LOOP)                                                                       \
    LOOP(void, convolve, double *out, ptrdiff_t out_stride, const double *in,                 \
         ptrdiff_t stride, ptrdiff_t width, const Term *terms, ptrdiff_t n_terms,             \
         const Tap *taps)                                                                     \
    LOOP(void, fold, Folded *out, const double *in, ptrdiff_t stride, ptrdiff_t width,        \
         ptrdiff_t reach, double factor)                                                      \
    LOOP(void, convolve_folded, double *out, const Folded *in, ptrdiff_t width,               \
         const Term *terms, ptrdiff_t n_terms, const Tap *taps, double factor)                \
    LOOP(double, largest, const double *in, ptrdiff_t n)                                      \
    LOOP(void, fill, double *out, double value, ptrdiff_t n)                                  \
    LOOP(void, scale, double *out, const double *in, double factor, ptrdiff_t n)              \
    LOOP(void, peaks, double *out, const double *in, ptrdiff_t width, int in_magnitude,       \
         const double *area, ptrdiff_t stride, int around)                                    \
    LOOP(void, ring_estimate, Sums *sums, const Span *exposure, const Span *ring_exposure,    \
         int has_variance)                                                                    \
    LOOP(void, model_estimate, Sums *sums)                                                    \
    LOOP(void, add_subtracted, Sums *sums, int has_ring, double least)                        \
    LOOP(void, gaussian_snr, Sums *sums, const Span *variance, double floor)                  \
    LOOP(void, li_ma_snr, Sums *sums, double gain, double ring_gain)                          \
    LOOP(int, rough_li_ma_snr, Sums *sums, float gain, float ring_gain, float limit)          \
    LOOP(void, cash_snr, Sums *sums, double gain, int has_ring)                               \
    LOOP(void, store_cells, const Sums *sums, float *snr, float *level, ptrdiff_t stride)     \
    LOOP(int, reaching, const double *snr, const double *area, double threshold,              \
         int in_magnitude)                                                                    \
    LOOP(int, may_reach, const float *const rows[3], const double *area, float threshold,     \
         int in_magnitude)                                                                    \
    LOOP(void, interpolate_row, float *out, const float *cells, const float *spline,          \
         ptrdiff_t side, ptrdiff_t n)                                                         \
    LOOP(void, edge_correction, double *values, ptrdiff_t stride, ptrdiff_t width)            \
    LOOP(double, weigh_stamp, const double *stamp, ptrdiff_t height, ptrdiff_t width,         \
         const double *a, const double *b, ptrdiff_t stride)                                  \
    LOOP(void, add_stamp, double *out, const double *stamp, ptrdiff_t height,                 \
         ptrdiff_t width, double amount, const double *factor, ptrdiff_t stride)              \
    LOOP(double, dot, const double *a, const double *b, ptrdiff_t n)                          \
    LOOP(void, widen_row, double *out, const unsigned char *flags, ptrdiff_t n)               \
    LOOP(void, halve_row, double *out, const double *in, ptrdiff_t n)                         \
    LOOP(void, expand_row, double *out, const double *own, const double *other, ptrdiff_t n)  \
    LOOP(void, reduce_row, double *out, double *room, const double *const rows[4],            \
         ptrdiff_t n)                                                                         \
    LOOP(void, add_trusted, double *counts_sum, double *exposure_sum, const double *counts,   \
         const double *exposure, const float *scale, ptrdiff_t n, float first, double limit)  \
    LOOP(void, add_resolved, double *sum, const double *exposure, const float *scale,         \
         ptrdiff_t n, float first, double limit)                                              \
    LOOP(void, blend_row, double *out, const double *share, const double *change,             \
         double gain, ptrdiff_t n)                                                            \
    LOOP(void, divide, double *out, const double *above, const double *below, ptrdiff_t n)    \
    LOOP(void, weigh_patch, Patch *patch)                                                     \
    LOOP(void, follow_patch, Patch *patch)                                                    \
    LOOP(void, add_inflow, double *out, const double *rate, const double *exposure,           \
         const double *kept, ptrdiff_t step, ptrdiff_t n)                                     \
    LOOP(int, any_excess, const double *counts, const double *exposure, const double *rate,   \
         const double *subtracted, const double *variance, double least, double fewest,       \
         ptrdiff_t n)                                                                         \
    LOOP(void, draw_profile, Fit *fit)                                                        \
    LOOP(void, draw_model, Fit *fit, double rate, double height, double least)                \
    LOOP(double, misfit, Fit *fit, double rate, double height, double tolerance)              \
    LOOP(void, sum_products, Fit *fit)
#define POINTER_TO(type, name, ...) type (*name)(__VA_ARGS__);
#define ADDRESS_OF(type, name, ...) NAMED(name),

typedef struct {
    const char *name;
    EACH_LOOP(POINTER_TO)
} Loops;

static const int BITS[TILE_WIDTH] = {
    1 << 0, 1 << 1, 1 << 2,  1 << 3,  1 << 4,  1 << 5,  1 << 6,  1 << 7,
    1 << 8, 1 << 9, 1 << 10, 1 << 11, 1 << 12, 1 << 13, 1 << 14, 1 << 15,
};

static inline float larger(float a, float b)
{
    return LARGER(a, b);
}

/* How far a pixel is trusted where `limit` is the largest scale that counts as resolved:
   the twin of pedestal.py's formula. */
static inline double trust(double scale, double inverse_limit)
{
    const double ratio = SMALLER(scale * inverse_limit, 1.0);
    return FOURTH(ratio);
}

#if defined(__GNUC__) && defined(__x86_64__)
#define NAMED(name) name##_avx2
#define SET_NAME "avx2"
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_LENGTH 4
#include "loops_body.h"
#endif

#define NAMED(name) name##_portable
#define SET_NAME "portable"
#define TARGET
#ifdef __GNUC__
#define VECTOR_LENGTH 2
#else
#define VECTOR_LENGTH 1
#endif
#include "loops_body.h"

/* List the versions that this CPU can run, widest first; return their number. */
static inline int supported_loops(const Loops *found[2])
{
    int n = 0;
#if defined(__GNUC__) && defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[n++] = &loops_avx2;
#endif
    found[n++] = &loops_portable;
    return n;
}

#endif
