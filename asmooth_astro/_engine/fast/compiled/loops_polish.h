/* One step of the polish on one patch: the twin of plain_polish.py, whose names it uses.
   loops_body.h includes this once for each instruction set.

   Each stage blurs what the one before it wrote, so it covers a narrower halo around the
   patch. The guide is in units of the baseline's floor, and so is at least 1.
   Loops are short, because a CPU cannot overlap the rounds of a long chain of steps. */

/* Rows come in fours, and so do columns. The few columns too many hold nonsense, which
   no later stage brings into the patch. */
#define HALO_COLUMNS(halo) (((halo) + 3) & -4)
/* The stages go down the patch together, each as far behind the first as its halo is
   narrower, so that what one writes is still in the cache when the next reads it. */
#define EACH_FRONT(halo)                                                                  \
    for (ptrdiff_t y, front = -2 * (halo); front < p->height; front += STRIP_HEIGHT)
#define STAGE(halo) if (y = front + (halo), y >= -(halo))
/* `i` indexes the sheets and `j` the strips. */
#define EACH_CELL(halo)                                                                   \
    for (ptrdiff_t row = 0; row < STRIP_HEIGHT; row++)                                    \
        for (ptrdiff_t j = row * SHEET_WIDTH + PATCH_MARGIN - HALO_COLUMNS(halo),         \
                       i = (y + PATCH_MARGIN) * SHEET_WIDTH + j,                          \
                       end = j + ((p->width + 2 * HALO_COLUMNS(halo)) & -4);              \
             j < end; i++, j++)
#define BLUR(strip, sheet, profile, halo)                                                 \
    NAMED(blur_strip)(p, p->strips + STRIP_##strip, &p->sheet, &p->profile, y, HALO_COLUMNS(halo))
#define STRIP(strip) (p->strips[STRIP_##strip].at[j])
#define INVERSE(x) (1 / ((x) > 0 ? (x) : INFINITY))
#define EVEN(n) (((n) + 1) & -2)

TARGET static inline void NAMED(blur_lines)(double *__restrict out, const double *__restrict in,
                                            const double *__restrict taps, const int reach,
                                            const ptrdiff_t step, ptrdiff_t n)
{
    /* The rows' sums are independent, so the CPU works on all at once. */
    for (ptrdiff_t x = 0; x < n; x += VECTOR_LENGTH) {
        Vector sums[STRIP_HEIGHT];
        for (int row = 0; row < STRIP_HEIGHT; row++)
            sums[row] = taps[0] * LOAD(in + row * SHEET_WIDTH + x);
        for (int k = 1; k <= reach; k++)
            for (int row = 0; row < STRIP_HEIGHT; row++)
                sums[row] += taps[k] * (LOAD(in + row * SHEET_WIDTH + x - k * step) +
                                        LOAD(in + row * SHEET_WIDTH + x + k * step));
        for (int row = 0; row < STRIP_HEIGHT; row++)
            STORE(out + row * SHEET_WIDTH + x, sums[row]);
    }
}

/* Blur the rows of a sheet from `y` on. */
TARGET static void NAMED(blur_strip)(Patch *p, Strip *out, const Sheet *in,
                                     const Profile *profile, ptrdiff_t y, ptrdiff_t halo)
{
    const ptrdiff_t left = PATCH_MARGIN - halo, n = p->width + 2 * halo;
    const double *from = in->at + (y + PATCH_MARGIN) * SHEET_WIDTH + left;
    double *between = p->between.at + left;
    /* The compiler must know the reach, to unroll the sum. */
#define WITH_REACH(reach)                                                                 \
    case reach:                                                                           \
        NAMED(blur_lines)(between - HALO_COLUMNS(reach), from - HALO_COLUMNS(reach),      \
                          profile->taps, reach, SHEET_WIDTH, n + 2 * HALO_COLUMNS(reach)); \
        NAMED(blur_lines)(out->at + left, between, profile->taps, reach, 1, n);           \
        break
    switch (profile->reach) {
        WITH_REACH(2);
        WITH_REACH(3);
        WITH_REACH(4);
        WITH_REACH(WIDEST_REACH);
    }
#undef WITH_REACH
}

/* The guide need only be smooth. These polynomials are good to 1e-6, and exact at every
   power of 2, so they have no steps. */

/* log2(x), for x of 1 or more. */
TARGET static inline double NAMED(rough_log2)(double x)
{
    union { double value; uint64_t bits; } rest = {x}, power = {TWO_TO_52};
    power.bits |= rest.bits >> 52;
    rest.bits = rest.bits << 12 >> 12 | (uint64_t)1023 << 52;
    const double t = rest.value - 1, t2 = t * t;
    const double bow = (0.44266276 - 0.27782506 * t) + t2 * (0.19509052 - 0.12888130 * t) +
                       t2 * t2 * (0.06244901 - 0.01486540 * t);
    return (power.value - (TWO_TO_52 + 1023) + t) + (t - t2) * bow;
}

/* 2 to the power of x, for x from 0 to 1000. */
TARGET static inline double NAMED(rough_exp2)(double x)
{
    union { double value; uint64_t bits; } power = {(x - 0.5) + 1.5 * TWO_TO_52}, rest;
    const double t = x - (power.value - 1.5 * TWO_TO_52), t2 = t * t;
    const double bow = (0.30684703 + 0.06669947 * t) + t2 * (0.01084612 + 0.00189556 * t);
    rest.value = (1 + t) - (t - t2) * bow;
    rest.bits += power.bits << 52;
    return rest.value;
}

TARGET static inline int NAMED(has_negative)(const Patch *p)
{
    const ptrdiff_t halo = 3 * p->wide.reach + p->narrow.reach; /* all that was loaded */
    int64_t found = 0;
    for (ptrdiff_t y = PATCH_MARGIN - halo; y < PATCH_MARGIN + p->height + halo; y++)
        for (ptrdiff_t x = PATCH_MARGIN - halo; x < PATCH_MARGIN + p->width + halo; x++)
            found |= p->rate.at[y * SHEET_WIDTH + x] < 0 ? -1 : 0;
    return found != 0;
}

TARGET static void NAMED(weigh_patch)(Patch *p)
{
    const ptrdiff_t reach = p->wide.reach;
    const ptrdiff_t test_halo = EVEN(reach), fit_halo = EVEN(test_halo + p->narrow.reach);
    const ptrdiff_t guide_halo = EVEN(fit_halo + reach), halo = EVEN(guide_halo + reach);
    const double zero = p->zero, floor = p->floor, per_floor = 1 / floor, area = p->area;
    const double per_noise = p->slope_noise / (2 * area) * per_floor;
    const double rounding = p->slope_rounding, least_excess = p->two_sided ? -INFINITY : 0;
    const double bonus = p->bonus;
    /* The variance of bare counts is the image itself, which is blurred anyway. But
       negative cells would cancel it, and a slope that meets no noise runs away. */
    const int is_bare = !p->has_variance && !p->has_subtracted && !NAMED(has_negative)(p);

    EACH_FRONT(halo) {
        STAGE(halo) {
            if (!p->has_variance && !is_bare)
                EACH_CELL(halo)
                    p->variance.at[i] = LARGER(p->rate.at[i] + p->subtracted.at[i], 0);
            EACH_CELL(halo)
                p->rate.at[i] *= INVERSE(p->exposure.at[i]);
            EACH_CELL(halo) {
                const double level = (p->rate.at[i] - zero) * per_floor;
                p->logarithm.at[i] = p->exposure.at[i] * NAMED(rough_log2)(LARGER(level, 1));
            }
        }
        STAGE(guide_halo) {
            BLUR(COVER, exposure, wide, guide_halo);
            BLUR(MEAN_LOG, logarithm, wide, guide_halo);
            EACH_CELL(guide_halo)
                p->per_exposure.at[i] = INVERSE(STRIP(COVER));
            EACH_CELL(guide_halo)
                STRIP(GUIDE_ROOT) =
                    NAMED(rough_exp2)(SMALLER(STRIP(MEAN_LOG) * p->per_exposure.at[i], 300) / 2);
            EACH_CELL(guide_halo) {
                const double root = STRIP(GUIDE_ROOT), per_root = 1 / root;
                const double factor = per_root * per_root * per_root;
                const double exposure = p->exposure.at[i], guide = root * root;
                const double weight = exposure * factor, times_guide = weight * guide;
                p->guide.at[i] = guide;
                p->weight.at[i] = weight;
                p->weighted_guide.at[i] = times_guide;
                p->weighted_square.at[i] = times_guide * guide;
                STRIP(FACTOR) = factor;
                p->weighted_rate.at[i] = weight * p->rate.at[i];
                p->weighted_product.at[i] = times_guide * p->rate.at[i];
            }
            if (!is_bare)
                EACH_CELL(guide_halo)
                    p->weighted_variance.at[i] = STRIP(FACTOR) * p->variance.at[i];
        }
        STAGE(fit_halo) {
            BLUR(WEIGHT, weight, wide, fit_halo);
            BLUR(GUIDE, weighted_guide, wide, fit_halo);
            BLUR(SQUARE, weighted_square, wide, fit_halo);
            BLUR(RATE, weighted_rate, wide, fit_halo);
            BLUR(PRODUCT, weighted_product, wide, fit_halo);
            if (is_bare)
                EACH_CELL(fit_halo)
                    STRIP(NOISE) = STRIP(RATE);
            else
                BLUR(NOISE, weighted_variance, wide, fit_halo);
            EACH_CELL(fit_halo)
                STRIP(PER_WEIGHT) = INVERSE(STRIP(WEIGHT));
            EACH_CELL(fit_halo) {
                const double per_weight = STRIP(PER_WEIGHT);
                const double mean = STRIP(GUIDE) * per_weight, square = STRIP(SQUARE) * per_weight;
                const double noise = STRIP(NOISE) * per_weight * p->per_exposure.at[i] * per_noise;
                const double spread = LARGER(square - mean * mean, 0) + noise * per_floor +
                                      rounding * square;
                STRIP(MEAN_GUIDE) = mean;
                STRIP(LEVERAGE) = (p->guide.at[i] - mean) * per_weight * INVERSE(spread);
            }
            EACH_CELL(fit_halo) {
                /* The trial is linear in the two blurred sums that hold the rate. */
                const double mean = STRIP(MEAN_GUIDE), of_product = STRIP(LEVERAGE);
                const double of_rate = STRIP(PER_WEIGHT) - of_product * mean;
                const double trial = of_rate * STRIP(RATE) + of_product * STRIP(PRODUCT);
                const double exposure = p->exposure.at[i], known = p->subtracted.at[i];
                p->of_rate.at[i] = of_rate;
                p->of_product.at[i] = of_product;
                p->trial.at[i] = trial;
                p->by_trial.at[i] = exposure * trial + known;
                p->by_guide.at[i] = exposure * (mean * floor + zero) + known;
            }
            if (p->has_variance)
                EACH_CELL(fit_halo) {
                    p->by_trial.at[i] -= p->counts.at[i];
                    p->by_guide.at[i] -= p->counts.at[i];
                }
        }
        STAGE(test_halo) {
            BLUR(BY_TRIAL, by_trial, narrow, test_halo);
            BLUR(BY_GUIDE, by_guide, narrow, test_halo);
            if (p->has_variance) {
                BLUR(SEEN, variance, narrow, test_halo);
                EACH_CELL(test_halo) {
                    const double factor = -sqrt(area * INVERSE(STRIP(SEEN)));
                    STRIP(BY_TRIAL) *= factor;
                    STRIP(BY_GUIDE) *= factor;
                }
            } else {
                BLUR(SEEN, counts, narrow, test_halo);
    #define ROOT(strip) sqrt(LARGER(4 * area * STRIP(strip), 0) + 1)
                EACH_CELL(test_halo) {
                    const double seen = ROOT(SEEN);
                    STRIP(BY_TRIAL) = seen - ROOT(BY_TRIAL);
                    STRIP(BY_GUIDE) = seen - ROOT(BY_GUIDE);
                }
    #undef ROOT
            }
            EACH_CELL(test_halo) {
                const double excess = LARGER(STRIP(BY_GUIDE), least_excess);
                p->objection.at[i] = p->exposure.at[i] * (STRIP(BY_TRIAL) * STRIP(BY_TRIAL));
                p->excess.at[i] = p->exposure.at[i] * (1 + bonus * p->compact.at[i]) * (excess * excess);
            }
        }
        STAGE(0) {
            BLUR(OBJECTION, objection, wide, 0);
            BLUR(EXCESS, excess, wide, 0);
            EACH_CELL(0) {
                /* Beyond this nothing changes anyway, and the powers fit single precision. */
                const double objection = SMALLER(STRIP(OBJECTION) * p->per_exposure.at[i], 1e5);
                const double excess = SMALLER(STRIP(EXCESS) * p->per_exposure.at[i] / 2, 1e5);
                const double exposure = p->exposure.at[i], peaks = p->peaks.at[i];
                const double doubt = (p->doubt.at[i] + exposure * FOURTH(objection)) * (1. / 3);
                const double whole = exposure + doubt + peaks, share = exposure * INVERSE(whole);
                p->doubt.at[i] = doubt;
                p->peaks.at[i] = peaks + exposure * FOURTH(excess);
                p->share.at[i] = share;
                p->change.at[i] = exposure * share * (p->trial.at[i] - p->rate.at[i]);
            }
        }
    }
}

/* Find the change of another image, which has been put in `rate` and `exposure`. */
TARGET static void NAMED(follow_patch)(Patch *p)
{
    const ptrdiff_t halo = EVEN(p->wide.reach);
    EACH_FRONT(halo) {
        STAGE(halo)
            EACH_CELL(halo) {
                const double rate = p->rate.at[i] * INVERSE(p->exposure.at[i]);
                p->rate.at[i] = rate;
                p->weighted_rate.at[i] = p->weight.at[i] * rate;
                p->weighted_product.at[i] = p->weighted_guide.at[i] * rate;
            }
        STAGE(0) {
            BLUR(RATE, weighted_rate, wide, 0);
            BLUR(PRODUCT, weighted_product, wide, 0);
            EACH_CELL(0) {
                const double trial = p->of_rate.at[i] * STRIP(RATE) + p->of_product.at[i] * STRIP(PRODUCT);
                p->change.at[i] = p->exposure.at[i] * p->share.at[i] * (trial - p->rate.at[i]);
            }
        }
    }
}

/* Undo the blur of interpolation, whose variance is 3/16 of a cell²: add the counts that
   flow uphill into each cell from the one a `step` away. The slope is that of the new
   part of the image over its own share, so a flat sky has none. */
TARGET static void NAMED(add_inflow)(double *__restrict out, const double *rate,
                                     const double *exposure, const double *kept,
                                     ptrdiff_t step, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        const double own = 1 - kept[i], other = 1 - kept[i + step];
        const double slope = (other * rate[i] - own * rate[i + step]) / (own + other + 1e-12);
        out[i] += 2 * (3. / 16) * SMALLER(exposure[i], exposure[i + step]) * slope;
    }
}

#undef EVEN
#undef INVERSE
#undef STRIP
#undef BLUR
#undef EACH_CELL
#undef STAGE
#undef EACH_FRONT
#undef HALO_COLUMNS
