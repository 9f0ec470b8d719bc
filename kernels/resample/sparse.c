/* Four neighbours for each pixel, read straight from the source. Under a strong shrink, filtering
 * whole rows would mostly make samples that nothing uses. */
#include <stdlib.h>

#include "resample.h"

#ifdef HAVE_AVX2
#include "avx2.h"

enum { GROUP = 8, LOADED_BYTES = 8 };

bool is_sparse(const Params *params) {
    return params->narrow && !params->alpha && params->across.count <= 2 &&
           params->down.count <= 2 && params->source_width >= 3 * params->across.target &&
           params->across.target >= 2 * GROUP;
}

INLINE int32_t weight_pair(const Taps *taps, ptrdiff_t d) {
    const int32_t *weights = taps->weights + d * taps->count;
    return (int32_t)((uint16_t)weights[0] | (taps->count > 1 ? (uint32_t)weights[1] << 16 : 0));
}

typedef struct {
    const uint8_t *upper, *lower;
    __m256i weights;
} Down;

typedef struct {
    int early, late;
} Shifts;

/* Each 32-bit lane of the samples holds two neighbours along the early axis, as words. The
 * results come back as words too: each half's `low` ones, then its `high` ones. */
AVX2 INLINE __m256i early_pass(__m256i low, __m256i high, __m256i weights, int shift) {
    __m256i half = _mm256_set1_epi32(1 << (shift - 1));
    return to_words(add_taps(half, low, weights), add_taps(half, high, weights), shift);
}

/* The sums of pixels 0 1 2 3 | 4 5 6 7. */
AVX2 INLINE __m256i grey_sums(const Down *down, const int32_t *at, __m256i across, Shifts shifts,
                              bool vertical_first) {
    /* u0 u1 . . and l0 l1 . . -> u0 u1 l0 l1 */
    __m256i upper = gather(down->upper, at, 1), lower = gather(down->lower, at, 1);
    __m256i four = _mm256_blend_epi16(upper, _mm256_slli_epi32(lower, 16), 0xAA);
    if (!vertical_first)
        four = _mm256_shuffle_epi8(
            four, BOTH_HALVES(0, 2, 1, 3, 4, 6, 5, 7, 8, 10, 9, 11, 12, 14, 13, 15));
    __m256i words = early_pass(four & _mm256_set1_epi16(255), _mm256_srli_epi16(four, 8),
                               vertical_first ? down->weights : across, shifts.early);
    words = _mm256_shuffle_epi8(words,
                                BOTH_HALVES(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15));
    return add_taps(_mm256_set1_epi32(1 << (shifts.late - 1)), words,
                    vertical_first ? across : down->weights);
}

/* The sums of each channel of pixels 0 | 4. */
AVX2 INLINE __m256i colour_sums(const Down *down, const int32_t *at, __m256i across, Shifts shifts,
                                bool vertical_first, int channels) {
#define EIGHT(row, i) _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)(row + at[i])))
    __m256i both = _mm256_blend_epi32(
        _mm256_blend_epi32(EIGHT(down->upper, 0), EIGHT(down->lower, 0), 0x0C),
        _mm256_blend_epi32(EIGHT(down->upper, 4), EIGHT(down->lower, 4), 0xC0), 0xF0);
    const int early = vertical_first ? 8 : channels, late = vertical_first ? channels : 8;
#define CHANNEL(c) c, -1, early + c, -1, late + c, -1, early + late + c, -1
    __m256i words = early_pass(_mm256_shuffle_epi8(both, BOTH_HALVES(CHANNEL(0), CHANNEL(1))),
                               _mm256_shuffle_epi8(both, BOTH_HALVES(CHANNEL(2), CHANNEL(3))),
                               vertical_first ? down->weights : across, shifts.early);
    return add_taps(_mm256_set1_epi32(1 << (shifts.late - 1)), words,
                    vertical_first ? across : down->weights);
}

AVX2 INLINE void write_group(const Down *down, const int32_t *at, __m256i across, Shifts shifts,
                             uint8_t *out, bool vertical_first, int channels) {
    if (channels == 1) {
        __m256i sums = grey_sums(down, at, across, shifts, vertical_first);
        __m256i words = in_order(to_words(sums, sums, shifts.late));
        _mm_storel_epi64((__m128i *)out, _mm256_castsi256_si128(to_bytes(words, words)));
        return;
    }
#define PIXEL(i)                                                                              \
    colour_sums(down, at + i, _mm256_shuffle_epi32(across, 0x55 * i), shifts, vertical_first, \
                channels)
    __m256i low = to_words(PIXEL(0), PIXEL(1), shifts.late);
    save_pixels(out, to_bytes(low, to_words(PIXEL(2), PIXEL(3), shifts.late)), channels);
}

INLINE int32_t blend(int32_t pair, int32_t first, int32_t second, int shift) {
    return ((int16_t)pair * first + (pair >> 16) * second + (1 << (shift - 1))) >> shift;
}

/* This handles the few pixels whose loads would reach past the end of a row. */
static void write_pixel(const Params *params, const Down *rows, ptrdiff_t x, ptrdiff_t y,
                        uint8_t *out) {
    const int32_t across = weight_pair(&params->across, x), down = weight_pair(&params->down, y);
    const int sideways = params->across.shift, downward = params->down.shift;
    for (int c = 0; c < params->channels; c++) {
        ptrdiff_t left = params->across.first[x] * params->channels + c;
        ptrdiff_t right = left + (params->across.count - 1) * params->channels;
        int32_t a = rows->upper[left], b = rows->upper[right];
        int32_t p = rows->lower[left], q = rows->lower[right];
        out[x * params->channels + c] =
            round_to_level(params->vertical_first ? blend(across, blend(down, a, p, downward),
                                                          blend(down, b, q, downward), sideways)
                                                  : blend(down, blend(across, a, b, sideways),
                                                          blend(across, p, q, sideways), downward));
    }
}

AVX2 INLINE void write_rows(const Params *shared, const int32_t *offsets, const int32_t *pairs,
                            bool vertical_first, int channels) {
    const Params params = *shared;
    const Shifts shifts = vertical_first ? (Shifts){params.down.shift, params.across.shift}
                                         : (Shifts){params.across.shift, params.down.shift};
    const ptrdiff_t width = params.across.target,
                    last = params.source_width * channels - LOADED_BYTES;
    ptrdiff_t from = 0, to = 0; /* a mirrored row has its end first */
    while (from < width && offsets[from] > last) from++;
    for (to = from; to < width && offsets[to] <= last;) to++;
    if (to - from < GROUP) to = from;
    for (ptrdiff_t y = 0; y < params.down.target; y++) {
        const uint8_t *upper = params.source + params.down.first[y] * params.source_stride;
        const Down down = {upper, upper + (params.down.count - 1) * params.source_stride,
                           _mm256_set1_epi32(weight_pair(&params.down, y))};
        ptrdiff_t next =
            params.down.first[MIN(y + 1, params.down.target - 1)] - params.down.first[y];
        uint8_t *out = params.result + y * width * channels;
        for (ptrdiff_t start = from; start < to; start += GROUP) {
            ptrdiff_t x = MIN(start, to - GROUP);
            /* The next rows lie beyond what the hardware would fetch ahead. */
            for (int i = 0; i < GROUP; i += channels > 1 ? 3 : GROUP) {
                __builtin_prefetch(down.upper + next * params.source_stride + offsets[x + i], 0, 2);
                __builtin_prefetch(down.lower + next * params.source_stride + offsets[x + i], 0, 2);
            }
            write_group(&down, offsets + x, load(pairs + x), shifts, out + x * channels,
                        vertical_first, channels);
        }
        for (ptrdiff_t x = 0; x < from; x++) write_pixel(shared, &down, x, y, out);
        for (ptrdiff_t x = to; x < width; x++) write_pixel(shared, &down, x, y, out);
    }
}

AVX2 bool resample_sparse(const Params *params) {
    ptrdiff_t width = params->across.target;
    int32_t *offsets = malloc(2 * (size_t)width * sizeof *offsets);
    if (!offsets) return false;
    for (ptrdiff_t x = 0; x < width; x++) {
        offsets[x] = params->across.first[x] * params->channels;
        offsets[width + x] = weight_pair(&params->across, x);
    }
    if (params->vertical_first) {
        WITH_CHANNELS(params->channels, write_rows, params, offsets, offsets + width, true)
    } else {
        WITH_CHANNELS(params->channels, write_rows, params, offsets, offsets + width, false)
    }
    free(offsets);
    return true;
}
#endif
