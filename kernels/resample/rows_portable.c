/* The row kernels in plain C, shaped so that compilers vectorise them for NEON or SSE2. */
#include <string.h>

#include "rows.h"

enum { BLOCK = 256 };

static void widen(const uint8_t *restrict in, int16_t *restrict out, ptrdiff_t samples) {
    for (ptrdiff_t i = 0; i < samples; i++) out[i] = in[i];
}

INLINE void premultiply_pixels(const uint8_t *restrict in, int16_t *restrict out, ptrdiff_t samples,
                               int channels) {
    for (ptrdiff_t pixel = 0; pixel < samples / channels; pixel++) {
        ptrdiff_t i = pixel * channels;
        int alpha = in[i + channels - 1];
        for (int c = 0; c < channels; c++)
            out[i + c] = (int16_t)((c == channels - 1 ? 255 : in[i + c]) * alpha - ALPHA_BIAS);
    }
}

static void premultiply(const uint8_t *in, int16_t *out, ptrdiff_t samples, int channels) {
    WITH_CHANNELS(channels, premultiply_pixels, in, out, samples)
}

INLINE void store(const int32_t *restrict sums, ptrdiff_t count, int shift, Output out,
                  ptrdiff_t at) {
    if (out.bytes) {
        uint8_t *restrict bytes = out.bytes + at;
        for (ptrdiff_t i = 0; i < count; i++) bytes[i] = round_to_level(sums[i] >> shift);
    } else {
        int16_t *restrict words = out.words + at;
        for (ptrdiff_t i = 0; i < count; i++) words[i] = (int16_t)(sums[i] >> shift);
    }
}

INLINE int16_t sample_at(const void *row, ptrdiff_t i, bool from_bytes) {
    return from_bytes ? ((const uint8_t *)row)[i] : ((const int16_t *)row)[i];
}

INLINE void filter_down(const Down *down, Output out, bool from_bytes) {
    int32_t sums[BLOCK];
    for (ptrdiff_t at = 0; at < down->samples; at += BLOCK) {
        ptrdiff_t count = MIN(BLOCK, down->samples - at);
        for (ptrdiff_t i = 0; i < count; i++) sums[i] = 1 << (down->shift - 1);
        for (ptrdiff_t tap = 0; tap < 2 * down->pair_count; tap += 2) {
            const void *upper = down->rows[tap], *lower = down->rows[tap + 1];
            int16_t upper_weight = down->weights[tap], lower_weight = down->weights[tap + 1];
            for (ptrdiff_t i = 0; i < count; i++)
                sums[i] += upper_weight * sample_at(upper, at + i, from_bytes) +
                           lower_weight * sample_at(lower, at + i, from_bytes);
        }
        store(sums, count, down->shift, out, at);
    }
}

static void down_from_bytes(const Down *down, int16_t *out) {
    filter_down(down, (Output){.words = out}, true);
}

static void down_from_words(const Down *down, Output out) { filter_down(down, out, false); }

/* A pixel's channels, side by side. Given a loop over channels instead, GCC 12 at -O3 on ARM
 * vectorises across the taps and mixes the channels' sums. */
typedef int32_t Lanes __attribute__((vector_size(16)));

INLINE Lanes weighted_pixel(const int16_t *samples, int16_t weight) {
    return (Lanes){samples[0] * weight, samples[1] * weight, samples[2] * weight,
                   samples[3] * weight};
}

/* With fewer than four channels, the next pixel overwrites the spare lanes. */
INLINE void filter_across(const Across *across, const int16_t *in, Output out, int channels) {
    int32_t sums[BLOCK * 4];
    for (ptrdiff_t left = 0; left < across->width; left += BLOCK) {
        ptrdiff_t count = MIN(BLOCK, across->width - left);
        for (ptrdiff_t i = 0; i < count; i++) {
            size_t x = (size_t)(left + i);
            const int16_t *samples = in + across->offsets[x];
            const TapPair *pairs = across->pairs + x / GROUP * (size_t)across->pair_count;
            int32_t grey = 1 << (across->shift - 1);
            Lanes sum = (Lanes){0} + grey;
            for (ptrdiff_t pair = 0; pair < across->pair_count; pair++, samples += 2 * channels) {
                const int16_t *weights = pairs[pair].weights[x % GROUP];
                if (channels == 1)
                    grey += weights[0] * samples[0] + weights[1] * samples[1];
                else
                    sum += weighted_pixel(samples, weights[0]) +
                           weighted_pixel(samples + channels, weights[1]);
            }
            if (channels == 1)
                sums[i] = grey;
            else
                memcpy(sums + i * channels, &sum, sizeof sum);
        }
        store(sums, count * channels, across->shift, out, left * channels);
    }
}

static void across_row(const Across *across, const int16_t *in, Output out) {
    WITH_CHANNELS(across->channels, filter_across, across, in, out)
}

static void unpremultiply(const int16_t *in, uint8_t *out, ptrdiff_t samples, int channels) {
    for (ptrdiff_t i = 0; i < samples; i += channels) {
        int32_t coverage = in[i + channels - 1] + ALPHA_BIAS;
        for (int c = 0; c < channels - 1; c++) {
            int32_t weighted = (in[i + c] + ALPHA_BIAS) * WHITE;
            out[i + c] = coverage ? round_to_level((weighted + coverage / 2) / coverage) : 0;
        }
        out[i + channels - 1] = round_to_level((coverage * WHITE + OPAQUE / 2) / OPAQUE);
    }
}

const RowKernels portable_kernels = {
    widen, premultiply, down_from_bytes, down_from_words, across_row, unpremultiply,
};
