/* The arithmetic of the source layer: the twin of plain_sources.py, whose names it uses.
   loops_body.h includes this once for each instruction set. */

/* Say whether any of n pixels may reach a significance of sqrt(least). */
TARGET static int NAMED(any_excess)(const double *counts, const double *exposure,
                                    const double *rate, const double *subtracted,
                                    const double *variance, double least, double fewest,
                                    ptrdiff_t n)
{
    int64_t found = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double level = subtracted[i] + exposure[i] * rate[i], excess = counts[i] - level;
        const double noise = variance ? variance[i] : level;
        found |= (excess * fabs(excess) > least * noise) & (counts[i] > fewest) ? -1 : 0;
    }
    return found != 0;
}

#define EACH_OF_PATCH for (ptrdiff_t i = 0, n = f->size & -LANES; i < n; i++)

/* Work out the profile of the present shape, and its slopes along the parameters. */
TARGET static void NAMED(draw_profile)(Fit *f)
{
    const double x0 = f->shape[X0], y0 = f->shape[Y0], e1 = f->shape[E1], e2 = f->shape[E2];
    const double per_area = exp(-2 * f->shape[LOG_WIDTH]);
    const double t = LARGER(f->shape[WINGS], 1e-6), per_t = 1 / t;
    double *const q = f->terms[LOG_WIDTH].at, *const power = f->terms[WINGS].at;
    EACH_OF_PATCH {
        const double x = f->x.at[i] - x0, y = f->y.at[i] - y0;
        q[i] = ((1 - e1) * x * x + (1 + e1) * y * y - 2 * e2 * x * y) * per_area / 2;
        power[i] = q[i] * (1 - t * q[i] / 2); /* enough for a Gaussian */
    }
    if (f->shape[WINGS] > 0)
        EACH_OF_PATCH power[i] = NAMED(log_ratio)(1 + t * q[i], 1) * per_t;
    EACH_OF_PATCH
        f->g.at[i] = f->taper.at[i] * 0x1p-300 *
                     NAMED(rough_exp2)(LARGER(300 - power[i] * (1 / LN_2), 0));
    EACH_OF_PATCH {
        const double x = f->x.at[i] - x0, y = f->y.at[i] - y0;
        const double exposed = f->terms[SKY].at[i] * f->g.at[i];
        const double fall = exposed / (1 + t * q[i]), steepness = fall * per_area;
        f->terms[X0].at[i] = steepness * ((1 - e1) * x - e2 * y);
        f->terms[Y0].at[i] = steepness * ((1 + e1) * y - e2 * x);
        f->terms[E1].at[i] = steepness * (x * x - y * y) / 2;
        f->terms[E2].at[i] = steepness * x * y;
        f->terms[HEIGHT].at[i] = exposed;
        power[i] = (exposed * power[i] - fall * q[i]) * per_t;
        q[i] *= 2 * fall;
    }
}

/* Work out the counts of a sky of this rate, and with them a source of this height. */
TARGET static void NAMED(draw_model)(Fit *f, double rate, double height, double least)
{
    EACH_OF_PATCH {
        const double exposure = f->terms[SKY].at[i];
        const double sky = LARGER(f->subtracted.at[i] + exposure * rate, least);
        f->sky.at[i] = exposure > 0 ? sky : 0;
        f->model.at[i] = f->sky.at[i] + height * f->terms[HEIGHT].at[i];
    }
}

/* Return the mean χ² of the net counts, weighted by the source. */
TARGET static double NAMED(misfit)(Fit *f, double rate, double height, double tolerance)
{
    double *const chi2 = f->own.at;
    const double *const exposed = f->terms[HEIGHT].at;
    EACH_OF_PATCH {
        const double source = height * exposed[i];
        const double off = fabs(f->terms[NET].at[i] - rate * f->terms[SKY].at[i] - source);
        const double excess = LARGER(off - tolerance * source, 0);
        chi2[i] = f->trust.at[i] * excess * excess;
    }
    return NAMED(dot)(chi2, exposed, f->size) / NAMED(dot)(f->terms[SKY].at, f->g.at, f->size);
}

/* Sum the products of each pair of terms, weighted by `trust`. */
TARGET static void NAMED(sum_products)(Fit *f)
{
#define FROM(first)                                                                       \
    {                                                                                     \
        Vector sums[N_TERMS] = {0};                                                       \
        for (ptrdiff_t i = 0; i < f->size; i += VECTOR_LENGTH) {                          \
            const Vector own = LOAD(f->trust.at + i) * LOAD(f->terms[first].at + i);      \
            for (int k = first; k < N_TERMS; k++)                                         \
                sums[k] += own * LOAD(f->terms[k].at + i);                                \
        }                                                                                 \
        for (int k = first; k < N_TERMS; k++)                                             \
            f->products[first][k] = f->products[k][first] = NAMED(sum_lanes)(sums[k]);    \
    }
    /* The compiler must know the number of sums, to keep them in registers. */
    FROM(X0) FROM(Y0) FROM(LOG_WIDTH) FROM(E1) FROM(E2) FROM(WINGS) FROM(SKY) FROM(HEIGHT)
#undef FROM
}

#undef EACH_OF_PATCH
