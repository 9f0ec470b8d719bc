/* RGBA under `bicubic` or `lanczos`: the same integers as wide.c, by quicker means.
 *
 * Samples have 18 bits and weights 28, so doubles hold every sum exactly, and a pixel is one
 * vector. A first pass down the rows does most of a shrink's work, and uses vpmaddwd instead. */
#include "row_cache.h"
#include "rows.h"
#include "wide.h"

#ifdef HAVE_AVX2
#include "avx2.h"

enum { PRECISION = 28, LOW_BITS = 13, MAX_TAPS = 256 };
enum { ABREAST = 8, TAPS_A_TURN = 3, TOGETHER = 8 };
enum { PAIRS_BEFORE_CARRY = 7, STRIP_BYTES = 256 << 10 };

bool is_wide_rgba(const Params *params) {
    return !params->narrow && params->alpha && params->channels == 4 && !params->to_linear &&
           params->down.count <= MAX_TAPS && params->across.count <= MAX_TAPS &&
           params->down.shift == PRECISION && params->across.shift == PRECISION;
}

typedef struct {
    const Params *params;
    ptrdiff_t left, width, padded_taps;
    Columns columns;
    RowCache cache, source, scratch;
    double *weights;       /* of the horizontal pass, as fractions */
    const double **starts; /* each pixel's first sample in `source_row` */
    double *source_row;
    int16_t *words;
    int32_t *integers; /* TOGETHER rows */
} Strip;

/* Colour times alpha, less ALPHA_BIAS so that it fits signed words. */
AVX2 static void expand(const Strip *strip, ptrdiff_t y, int16_t *out) {
    const Params *params = strip->params;
    const uint8_t *in = params->source + y * params->source_stride + 4 * strip->columns.first;
    /* A strip's rows are too short for the hardware to fetch ahead. */
    for (ptrdiff_t at = 0; at < 4 * strip->columns.count; at += 64)
        __builtin_prefetch(in + 4 * params->source_stride + at, 0, 2);
    avx2_kernels.premultiply(in, out, 4 * strip->columns.count, 4);
}

AVX2 INLINE void save_doubles(double *low, double *high, __m256i biased) {
    __m256i samples = _mm256_add_epi32(biased, _mm256_set1_epi32(ALPHA_BIAS));
    _mm256_storeu_pd(low, _mm256_cvtepi32_pd(_mm256_castsi256_si128(samples)));
    _mm256_storeu_pd(high, _mm256_cvtepi32_pd(_mm256_extracti128_si256(samples, 1)));
}

/* Given intrinsics, GCC 12 copies every sum to another register in each turn of the loop. */
#define ADD_TO(sum, value) __asm__("vpaddd %1, %0, %0" : "+x"(sum) : "x"(value))

/* Each weight is split in two words. The low ones' sum is carried over before it can overflow. */
AVX2 static void down_from_words(const Strip *strip, const int16_t **rows, const int16_t *highs,
                                 const int16_t *lows, ptrdiff_t pairs) {
    const __m256i zero = _mm256_setzero_si256();
    double *samples = strip->source_row;
    for (ptrdiff_t at = 0, end = 4 * strip->columns.count; at < end; at += 32) {
        __m256i high[4], low[4];
        UNROLL for (int i = 0; i < 4; i++) {
            high[i] = _mm256_set1_epi32(1 << (PRECISION - LOW_BITS - 1));
            low[i] = zero;
        }
        for (ptrdiff_t pair = 0; pair < pairs;) {
            for (ptrdiff_t stop = MIN(pair + PAIRS_BEFORE_CARRY, pairs); pair < stop; pair++) {
                __m256i big = broadcast(highs + 2 * pair), small = broadcast(lows + 2 * pair);
                const int16_t *upper = rows[2 * pair] + at, *lower = rows[2 * pair + 1] + at;
                /* An indexed address would stop the CPU fusing a load with its use. */
                AS_WRITTEN(upper);
                AS_WRITTEN(lower);
                __builtin_prefetch(upper + 32), __builtin_prefetch(lower + 32);
                UNROLL for (int i = 0; i < 4; i++) {
                    __m256i a = load(upper + 16 * (i / 2)), b = load(lower + 16 * (i / 2));
                    __m256i both =
                        i % 2 ? _mm256_unpackhi_epi16(a, b) : _mm256_unpacklo_epi16(a, b);
                    ADD_TO(high[i], _mm256_madd_epi16(both, big));
                    ADD_TO(low[i], _mm256_madd_epi16(both, small));
                }
            }
            UNROLL for (int i = 0; i < 4; i++) {
                __m256i carry = _mm256_srai_epi32(low[i], LOW_BITS);
                ADD_TO(high[i], carry);
                ADD_TO(low[i], _mm256_slli_epi32(_mm256_sub_epi32(zero, carry), LOW_BITS));
            }
        }
        UNROLL for (int i = 0; i < 4; i++) {
            double *out = samples + at + 16 * (i / 2) + 4 * (i % 2);
            save_doubles(out, out + 8, _mm256_srai_epi32(high[i], PRECISION - LOW_BITS));
        }
    }
}

/* Truncating is wrong only below zero, where all is clamped anyway. */
AVX2 INLINE void save_integers(int32_t *out, __m256d pixel) {
    _mm_storeu_si128((__m128i *)out, _mm256_cvttpd_epi32(pixel));
}

/* Writes to `doubles` if the vertical pass is still to come, or else to `integers`. */
AVX2 INLINE void across_pixels(const Strip *strip, ptrdiff_t count, double *doubles,
                               int32_t *integers) {
    const double *weights = strip->weights, **starts = strip->starts;
    for (ptrdiff_t x = 0, width = strip->width; x < width; x += ABREAST) {
        const double *samples[ABREAST];
        __m256d sums[ABREAST];
        UNROLL for (int i = 0; i < ABREAST; i++)
            samples[i] = starts[x + i], sums[i] = _mm256_set1_pd(0.5);
        for (ptrdiff_t done = 0; done < count; done += TAPS_A_TURN) {
            UNROLL
            for (int i = 0; i < ABREAST; i++) {
                AS_WRITTEN(samples[i]);
                UNROLL for (int tap = 0; tap < TAPS_A_TURN; tap++, samples[i] += 4)
                    sums[i] = _mm256_fmadd_pd(_mm256_loadu_pd(samples[i]),
                                              _mm256_set1_pd(*weights++), sums[i]);
            }
        }
        UNROLL for (int i = 0; i < ABREAST; i++) {
            if (doubles)
                _mm256_storeu_pd(doubles + 4 * (x + i), _mm256_floor_pd(sums[i]));
            else
                save_integers(integers + 4 * (x + i), sums[i]);
        }
    }
}

__attribute__((nonnull)) AVX2 static void across_first(const Strip *strip, double *out) {
    if (strip->padded_taps == 6)
        across_pixels(strip, 6, out, NULL);
    else
        across_pixels(strip, strip->padded_taps, out, NULL);
}

AVX2 static void finish_row(const Strip *strip, int32_t *integers, ptrdiff_t y) {
    const Params *params = strip->params;
    uint8_t *out = params->result + 4 * (y * params->across.target + strip->left);
    avx2_wide_kernels.finish(params, integers, out, strip->width);
    for (ptrdiff_t at = 0; at < 4 * strip->width; at += 64)
        __builtin_prefetch(out + 4 * 4 * params->across.target + at, 1, 2);
}

/* False if a weight is too near one for a word, as when enlarging. */
static bool split(const int32_t *weights, ptrdiff_t count, int16_t *highs, int16_t *lows) {
    int64_t gain = 0;
    highs[count] = lows[count] = 0;
    for (ptrdiff_t tap = 0; tap < count; tap++) {
        int32_t high = (weights[tap] + (1 << (LOW_BITS - 1))) >> LOW_BITS;
        highs[tap] = (int16_t)high, lows[tap] = (int16_t)(weights[tap] - high * (1 << LOW_BITS));
        gain += highs[tap] == high ? abs(high) : INT32_MAX;
    }
    return gain < 60000;
}

AVX2 static void vertical_first(Strip *strip, ptrdiff_t y) {
    const Taps *taps = &strip->params->down;
    const int32_t *weights = taps->weights + y * taps->count;
    const int16_t *rows[MAX_TAPS + 1];
    int16_t highs[MAX_TAPS + 1], lows[MAX_TAPS + 1];
    for (ptrdiff_t tap = 0; tap < taps->count; tap++) {
        bool stale;
        rows[tap] = row_cache_slot(&strip->cache, taps->first[y] + tap, &stale);
        if (stale) expand(strip, taps->first[y] + tap, (int16_t *)rows[tap]);
    }
    rows[taps->count] = strip->words; /* any row, under a weight of zero */
    if (split(weights, taps->count, highs, lows))
        down_from_words(strip, rows, highs, lows, (taps->count + 1) / 2);
    else
        for (ptrdiff_t at = 0; at < 4 * strip->columns.count; at += 4) {
            __m256d sum = _mm256_set1_pd(ALPHA_BIAS + 0.5);
            for (ptrdiff_t tap = 0; tap < taps->count; tap++) {
                __m128i pixel = _mm_cvtepi16_epi32(_mm_loadl_epi64((void *)(rows[tap] + at)));
                sum = _mm256_fmadd_pd(_mm256_cvtepi32_pd(pixel),
                                      _mm256_set1_pd(weights[tap] * 0x1p-28), sum);
            }
            _mm256_storeu_pd(strip->source_row + at, _mm256_floor_pd(sum));
        }
    across_pixels(strip, strip->padded_taps, NULL, strip->integers);
    finish_row(strip, strip->integers, y);
}

AVX2 static const double *row_across(Strip *strip, ptrdiff_t y) {
    bool stale;
    double *row = row_cache_slot(&strip->cache, y, &stale), *samples = strip->source_row;
    if (!stale) return row;
    const int16_t *words = strip->words;
    expand(strip, y, strip->words);
    for (ptrdiff_t at = 0, end = 4 * strip->columns.count; at < end; at += 8)
        save_doubles(samples + at, samples + at + 4,
                     _mm256_cvtepi16_epi32(_mm_loadu_si128((void *)(words + at))));
    across_first(strip, row);
    return row;
}

/* Eight pixels of one row. */
AVX2 INLINE void down_from_doubles(const double **rows, const double *weights, ptrdiff_t count,
                                   ptrdiff_t at, int32_t *out) {
    __m256d sums[8];
    UNROLL for (int i = 0; i < 8; i++)
        sums[i] = _mm256_set1_pd(0.5);
    _Pragma("GCC unroll 6") for (ptrdiff_t tap = 0; tap < count; tap++) {
        const double *row = rows[tap] + at;
        AS_WRITTEN(row);
        UNROLL for (int i = 0; i < 8; i++)
            sums[i] = _mm256_fmadd_pd(_mm256_loadu_pd(row + 4 * i), _mm256_set1_pd(weights[tap]),
                                      sums[i]);
    }
    UNROLL for (int i = 0; i < 8; i++)
        save_integers(out + at + 4 * i, sums[i]);
}

/* Neighbouring rows go together, so that what they share comes into the first cache once.
 * Gives how many it wrote. */
AVX2 static ptrdiff_t horizontal_first(Strip *strip, ptrdiff_t top) {
    const Taps *taps = &strip->params->down;
    const ptrdiff_t count = taps->count;
    const ptrdiff_t stride = strip->scratch.stride / (ptrdiff_t)sizeof(int32_t);
    const double *rows[TOGETHER][MAX_TAPS];
    double weights[TOGETHER][MAX_TAPS];
    ptrdiff_t height = 0, lowest = taps->first[top], highest = lowest;
    for (; height < TOGETHER && top + height < taps->target; height++) {
        ptrdiff_t first = taps->first[top + height];
        lowest = MIN(lowest, first), highest = MAX(highest, first);
        if (highest - lowest + count > strip->cache.slots) break;
        for (ptrdiff_t tap = 0; tap < count; tap++) {
            weights[height][tap] = taps->weights[(top + height) * count + tap] * 0x1p-28;
            rows[height][tap] = row_across(strip, first + tap);
        }
    }
    int32_t *integers = strip->integers;
    for (ptrdiff_t at = 0, end = 4 * strip->width; at < end; at += 32)
        for (ptrdiff_t y = 0; y < height; y++) {
            if (count == 6)
                down_from_doubles(rows[y], weights[y], 6, at, integers + y * stride);
            else
                down_from_doubles(rows[y], weights[y], count, at, integers + y * stride);
        }
    for (ptrdiff_t y = 0; y < height; y++) finish_row(strip, integers + y * stride, top + y);
    return height;
}

static bool strip_open(Strip *strip) {
    const Params *params = strip->params;
    ptrdiff_t count = params->across.count, padded = (strip->width + 7) / 8 * 8;
    ptrdiff_t turns = (count + TAPS_A_TURN - 1) / TAPS_A_TURN;
    strip->padded_taps = turns * TAPS_A_TURN;
    strip->columns = columns_under(params, strip->left, strip->width);
    strip->weights = calloc((size_t)(padded * strip->padded_taps), sizeof(double));
    strip->starts = malloc((size_t)padded * sizeof *strip->starts);
    ptrdiff_t row_bytes = params->vertical_first ? 8 * strip->columns.count : 32 * padded;
    ptrdiff_t slots = params->down.count + (params->vertical_first ? 0 : TOGETHER / 2);
    if (!strip->weights || !strip->starts || !row_cache_open(&strip->cache, slots, row_bytes) ||
        !row_cache_open(&strip->source, 2, 32 * (strip->columns.count + 8)) ||
        !row_cache_open(&strip->scratch, TOGETHER, 16 * padded))
        return false;
    strip->source_row = (double *)strip->source.rows;
    strip->words = (int16_t *)(strip->source.rows + strip->source.stride);
    strip->integers = (int32_t *)strip->scratch.rows;
    for (ptrdiff_t x = 0; x < padded; x++) {
        ptrdiff_t column = strip->left + MIN(x, strip->width - 1);
        ptrdiff_t first = params->across.first[column] - strip->columns.first;
        strip->starts[x] = strip->source_row + 4 * first;
        for (ptrdiff_t tap = 0; tap < count; tap++) { /* [group][turn][pixel][tap] */
            ptrdiff_t turn = x / ABREAST * turns + tap / TAPS_A_TURN;
            strip->weights[(turn * ABREAST + x % ABREAST) * TAPS_A_TURN + tap % TAPS_A_TURN] =
                params->across.weights[column * count + tap] * 0x1p-28;
        }
    }
    return true;
}

bool resample_wide_rgba(const Params *params) {
    ptrdiff_t width = params->across.target;
    ptrdiff_t step = strip_width(params, params->vertical_first ? 2 : 8, STRIP_BYTES);
    for (ptrdiff_t left = 0; left < width; left += step) {
        Strip strip = {.params = params, .left = left, .width = MIN(step, width - left)};
        bool opened = strip_open(&strip);
        for (ptrdiff_t y = 0; opened && y < params->down.target;) {
            if (params->vertical_first)
                vertical_first(&strip, y++);
            else
                y += horizontal_first(&strip, y);
        }
        free(strip.weights), free(strip.starts);
        row_cache_close(&strip.cache);
        row_cache_close(&strip.source);
        row_cache_close(&strip.scratch);
        if (!opened) return false;
    }
    return true;
}
#endif
