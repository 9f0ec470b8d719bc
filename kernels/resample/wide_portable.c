/* The wide row kernels in plain C. */
#include "wide.h"

INLINE void expand_pixels(const Params *params, const uint8_t *restrict in, int32_t *restrict out,
                          ptrdiff_t width, int channels) {
    const uint16_t *to_linear = params->to_linear;
    ptrdiff_t samples = width * channels;
    if (to_linear)
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = to_linear[in[i]];
    else
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = in[i];
    if (!params->alpha) return;
    int32_t white = to_linear ? LINEAR_WHITE : 255;
    for (ptrdiff_t x = 0; x < width; x++, in += channels, out += channels)
        for (int c = 0; c < channels; c++)
            out[c] = (c == channels - 1 ? white : out[c]) * in[channels - 1];
}

static void expand(const Params *params, const uint8_t *in, int32_t *out, ptrdiff_t pixels) {
    WITH_CHANNELS(params->channels, expand_pixels, params, in, out, pixels)
}

static void down(const Batch *batch) {
    int64_t *restrict sums = batch->sums;
    ptrdiff_t samples = batch->samples;
    int shift = batch->shift;
    if (batch->is_first)
        for (ptrdiff_t i = 0; i < samples; i++) sums[i] = (int64_t)1 << (shift - 1);
    for (ptrdiff_t tap = 0; tap < batch->count; tap += 2) {
        ptrdiff_t next = MIN(tap + 1, batch->count - 1);
        const int32_t *upper = batch->rows[tap], *lower = batch->rows[next];
        int64_t upper_weight = batch->weights[tap];
        int64_t lower_weight = next > tap ? batch->weights[next] : 0;
        for (ptrdiff_t i = 0; i < samples; i++)
            sums[i] += upper_weight * upper[i] + lower_weight * lower[i];
    }
    int32_t *restrict out = batch->out;
    for (ptrdiff_t i = 0; out && i < samples; i++) out[i] = (int32_t)(sums[i] >> shift);
}

INLINE void filter_across(const Taps *taps, ptrdiff_t origin, const int32_t *restrict in,
                          int32_t *restrict out, int channels) {
    for (ptrdiff_t x = 0; x < taps->target; x++) {
        const int32_t *samples = in + (taps->first[x] - origin) * channels;
        const int32_t *weights = taps->weights + x * taps->count;
        int64_t sum[4];
        for (int c = 0; c < channels; c++) sum[c] = (int64_t)1 << (taps->shift - 1);
        for (ptrdiff_t tap = 0; tap < taps->count; tap++)
            for (int c = 0; c < channels; c++)
                sum[c] += (int64_t)weights[tap] * samples[tap * channels + c];
        for (int c = 0; c < channels; c++) out[x * channels + c] = (int32_t)(sum[c] >> taps->shift);
    }
}

static void across(const Taps *taps, ptrdiff_t origin, const int32_t *in, int32_t *out,
                   int channels) {
    WITH_CHANNELS(channels, filter_across, taps, origin, in, out)
}

/* Returns part / whole on a scale from 0 to `white`. The products are far below 2^53,
 * so doubles give the integer quotient exactly; unlike 64-bit integers, they divide in SIMD. */
INLINE int32_t proportion(int32_t part, int32_t whole, int32_t white) {
    double clamped = MAX(MIN(part, whole), 0), divisor = MAX(whole, 1);
    return (int32_t)((clamped * white + divisor / 2) / divisor);
}

INLINE void finish_pixels(const Params *params, int32_t *restrict row, uint8_t *restrict out,
                          ptrdiff_t width, int channels) {
    const uint8_t *from_linear = params->from_linear;
    ptrdiff_t samples = width * channels;
    bool alpha = channels % 2 == 0 && params->alpha;
    int32_t white = from_linear ? LINEAR_WHITE : WHITE;
    int32_t opaque = 255 * (from_linear ? LINEAR_WHITE : 255);
    if (alpha)
        for (ptrdiff_t i = 0; i < samples; i += channels) {
            int32_t coverage = row[i + channels - 1];
            for (int c = 0; c < channels - 1; c++)
                row[i + c] = proportion(row[i + c], coverage, white);
            row[i + channels - 1] = proportion(coverage, opaque, WHITE);
        }
    if (!from_linear) {
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = round_to_level(row[i]);
        return;
    }
    for (ptrdiff_t i = 0; i < samples; i++) out[i] = from_linear[MIN(MAX(row[i], 0), LINEAR_WHITE)];
    if (alpha)
        for (ptrdiff_t i = channels - 1; i < samples; i += channels)
            out[i] = round_to_level(row[i]);
}

static void finish(const Params *params, int32_t *row, uint8_t *out, ptrdiff_t pixels) {
    WITH_CHANNELS(params->channels, finish_pixels, params, row, out, pixels)
}

const WideKernels portable_wide_kernels = {expand, down, across, finish};
