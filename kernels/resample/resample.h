/* One plan, as the C backend sees it. kernels/resample/reference.py defines the arithmetic. */
#ifndef FOURTAP_RESAMPLE_H
#define FOURTAP_RESAMPLE_H

#include "../simd.h"

/* Calls function(..., channels) with the channel count as a constant. */
#define WITH_CHANNELS(channels, function, ...) \
    switch (channels) {                        \
    case 1: function(__VA_ARGS__, 1); break;   \
    case 2: function(__VA_ARGS__, 2); break;   \
    case 3: function(__VA_ARGS__, 3); break;   \
    default: function(__VA_ARGS__, 4); break;  \
    }

enum { FRACTION_BITS = 6, WHITE = 255 << FRACTION_BITS, LINEAR_WHITE = 65535 };
enum { OPAQUE = 255 * 255 };

/* Precondition: 0 <= first[d] and first[d] + count <= the source's length. */
typedef struct {
    const int32_t *first;   /* [target] */
    const int32_t *weights; /* [target][count] */
    ptrdiff_t target, count;
    int shift;
} Taps;

typedef struct {
    const uint8_t *source;
    ptrdiff_t source_stride, source_width;
    uint8_t *result; /* packed rows */
    int channels;
    Taps across, down;
    bool vertical_first, copies, alpha, narrow;
    const uint16_t *to_linear;  /* [256], or NULL to blend the bytes as they are */
    const uint8_t *from_linear; /* [LINEAR_WHITE + 1] */
} Params;

/* Ties go to the even level. */
INLINE uint8_t round_to_level(int32_t sample) {
    int32_t odd = (sample >> FRACTION_BITS) & 1;
    int32_t level = (sample + (1 << (FRACTION_BITS - 1)) - 1 + odd) >> FRACTION_BITS;
    return (uint8_t)MIN(MAX(level, 0), 255);
}

typedef struct {
    double error;
    ptrdiff_t count;
} Quantised;

/* Converts reals[width][target] to rows[target][width]. The precision must be 0 to 30. */
Quantised quantise(const double *reals, ptrdiff_t width, ptrdiff_t target, int precision,
                   int32_t *rows, int32_t *leading);

/* Work goes in column strips that stay in cache. Their width is whole groups of eight. */
INLINE ptrdiff_t strip_width(const Params *params, ptrdiff_t sample_bytes, ptrdiff_t strip_bytes) {
    ptrdiff_t columns = params->vertical_first ? params->source_width : params->across.target;
    ptrdiff_t strips =
        columns * params->channels * sample_bytes * params->down.count / strip_bytes + 1;
    return MAX((params->across.target / strips + 8) / 8 * 8, 64);
}

typedef struct {
    ptrdiff_t first, count;
} Columns;

/* The source columns that a strip of the result reads. */
INLINE Columns columns_under(const Params *params, ptrdiff_t left, ptrdiff_t width) {
    ptrdiff_t low = params->source_width, high = 0;
    for (ptrdiff_t x = left; x < left + width; x++) {
        low = MIN(low, params->across.first[x]);
        high = MAX(high, params->across.first[x] + params->across.count);
    }
    return (Columns){low, high - low};
}

void resample_nearest(const Params *params, Isa isa);

/* These return false when they run out of memory. */
bool resample_narrow(const Params *params, Isa isa);
bool resample_wide(const Params *params, Isa isa);

#ifdef HAVE_AVX2
/* These serve `bilinear` when it skips most of the source. */
bool is_sparse(const Params *params);
bool resample_sparse(const Params *params);

bool is_wide_rgba(const Params *params);
bool resample_wide_rgba(const Params *params);
#endif

INLINE bool resample(const Params *params, Isa isa) {
    if (params->copies) {
        resample_nearest(params, isa);
        return true;
    }
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2 && is_sparse(params)) return resample_sparse(params);
    if (isa == ISA_AVX2 && is_wide_rgba(params)) return resample_wide_rgba(params);
#endif
    return params->narrow ? resample_narrow(params, isa) : resample_wide(params, isa);
}

#endif
