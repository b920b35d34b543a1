cdef extern from "loops.h" nogil:
    enum:
        LANES, TILE_HEIGHT, TILE_WIDTH, SPAN_WIDTH, WIDEST_PAD, WIDEST_FOLD
        PATCH_HEIGHT, PATCH_WIDTH, PATCH_MARGIN, SHEET_WIDTH, WIDEST_REACH
        WIDEST_FIT, X0, Y0, LOG_WIDTH, E1, E2, WINGS, SKY, HEIGHT, NET, N_TERMS
    const double FLOOR

    ctypedef struct Span:
        double* at

    ctypedef struct Tap:
        int shift
        float single_weight
        double weight

    ctypedef struct Folded:
        pass

    ctypedef struct Term:
        Py_ssize_t centre, pad, n_down, n_across
        bint adds

    ctypedef struct Sums:
        Span counts, variance, exposure, subtracted, area
        Span ring_counts, ring_variance, ring_exposure, ring_subtracted, ring_area
        Span alpha, background, background_variance, snr
        Py_ssize_t y, x, width
        bint has_area, has_ring_area
        const void* folded_plane
        Folded folded

    ctypedef struct Sheet:
        double* at

    ctypedef struct Profile:
        int reach
        double* taps

    ctypedef struct Patch:
        Sheet rate, exposure, counts, variance, subtracted, compact, doubt, peaks
        Sheet guide, share, change, pattern
        Profile wide, narrow
        Py_ssize_t height, width
        double zero, floor, area, bonus, slope_noise, slope_rounding
        bint has_variance, has_subtracted, two_sided

    ctypedef struct Square:
        double* at

    ctypedef struct Fit:
        Square x, y, taper, counts, subtracted, variance, g, trust, sky, model, own
        Square terms[N_TERMS]
        double shape[SKY]
        double products[N_TERMS][N_TERMS]
        Py_ssize_t size

    ctypedef struct Loops:
        const char* name
        void (*convolve)(double*, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t,
                         const Term*, Py_ssize_t, const Tap*) noexcept nogil
        void (*fold)(Folded*, const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t,
                     double) noexcept nogil
        void (*convolve_folded)(double*, const Folded*, Py_ssize_t, const Term*, Py_ssize_t,
                                const Tap*, double) noexcept nogil
        double (*largest)(const double*, Py_ssize_t) noexcept nogil
        void (*fill)(double*, double, Py_ssize_t) noexcept nogil
        void (*scale)(double*, const double*, double, Py_ssize_t) noexcept nogil
        void (*peaks)(double*, const double*, Py_ssize_t, bint, const double*, Py_ssize_t,
                      bint) noexcept nogil
        void (*ring_estimate)(Sums*, const Span*, const Span*, bint) noexcept nogil
        void (*model_estimate)(Sums*) noexcept nogil
        void (*add_subtracted)(Sums*, bint, double) noexcept nogil
        void (*gaussian_snr)(Sums*, const Span*, double) noexcept nogil
        void (*li_ma_snr)(Sums*, double, double) noexcept nogil
        bint (*rough_li_ma_snr)(Sums*, float, float, float) noexcept nogil
        void (*cash_snr)(Sums*, double, bint) noexcept nogil
        void (*store_cells)(const Sums*, float*, float*, Py_ssize_t) noexcept nogil
        int (*reaching)(const double*, const double*, double, bint) noexcept nogil
        int (*may_reach)(const float**, const double*, float, bint) noexcept nogil
        void (*interpolate_row)(float*, const float*, const float*, Py_ssize_t,
                                Py_ssize_t) noexcept nogil
        void (*edge_correction)(double*, Py_ssize_t, Py_ssize_t) noexcept nogil
        double (*weigh_stamp)(const double*, Py_ssize_t, Py_ssize_t, const double*,
                              const double*, Py_ssize_t) noexcept nogil
        void (*add_stamp)(double*, const double*, Py_ssize_t, Py_ssize_t, double,
                          const double*, Py_ssize_t) noexcept nogil
        double (*dot)(const double*, const double*, Py_ssize_t) noexcept nogil
        void (*widen_row)(double*, const unsigned char*, Py_ssize_t) noexcept nogil
        void (*halve_row)(double*, const double*, Py_ssize_t) noexcept nogil
        void (*expand_row)(double*, const double*, const double*, Py_ssize_t) noexcept nogil
        void (*reduce_row)(double*, double*, const double**, Py_ssize_t) noexcept nogil
        void (*add_trusted)(double*, double*, const double*, const double*, const float*,
                            Py_ssize_t, float, double) noexcept nogil
        void (*add_resolved)(double*, const double*, const float*, Py_ssize_t, float,
                             double) noexcept nogil
        void (*blend_row)(double*, const double*, const double*, double,
                          Py_ssize_t) noexcept nogil
        void (*divide)(double*, const double*, const double*, Py_ssize_t) noexcept nogil
        void (*weigh_patch)(Patch*) noexcept nogil
        void (*follow_patch)(Patch*) noexcept nogil
        void (*add_inflow)(double*, const double*, const double*, const double*, Py_ssize_t,
                           Py_ssize_t) noexcept nogil
        bint (*any_excess)(const double*, const double*, const double*, const double*,
                           const double*, double, double, Py_ssize_t) noexcept nogil
        void (*draw_profile)(Fit*) noexcept nogil
        void (*draw_model)(Fit*, double, double, double) noexcept nogil
        double (*misfit)(Fit*, double, double, double) noexcept nogil
        void (*sum_products)(Fit*) noexcept nogil

    void PREFETCH(const void* address)
    int lowest_bit(int bits)
    double trust(double scale, double inverse_limit)
    int supported_loops(const Loops** found)
