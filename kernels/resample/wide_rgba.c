/* RGBA under `bicubic` or `lanczos`: the same integers as wide.c, by quicker means.
 *
 * Samples have 18 bits and weights 28, so doubles hold every sum exactly, and a pixel is one
 * vector. A first pass down the rows does most of a shrink's work, and uses vpmaddwd instead. */
#include "row_cache.h"
#include "rows.h"
#include "wide.h"

#ifdef HAVE_AVX2
#include "avx2.h"

enum { PRECISION = 28, LOW_BITS = 13, MOST_TAPS = 256 };
enum { PAIRS_BEFORE_CARRY = 7, SHRINKING_STRIP_BYTES = 200 << 10, ENLARGING_STRIP_BYTES = 60 << 10 };

bool is_wide_rgba(const Job *job) {
    return !job->narrow && job->alpha && job->channels == 4 && !job->to_linear &&
           job->down.count <= MOST_TAPS && job->across.count <= MOST_TAPS &&
           job->down.shift == PRECISION && job->across.shift == PRECISION;
}

typedef struct {
    const Job *job;
    const int32_t *first;
    ptrdiff_t width;
    Columns columns;
    RowCache cache, scratch;
    double *weights; /* of the horizontal pass, as fractions */
    double *source_row, *result_row;
    int16_t *words;
    int32_t *integers;
} Strip;

/* Colour times alpha, less ALPHA_BIAS so that it fits signed words. */
AVX2 static void expand(const Strip *strip, ptrdiff_t y, int16_t *out) {
    const Job *job = strip->job;
    const uint8_t *in = job->source + y * job->source_stride + 4 * strip->columns.first;
    /* A strip's rows are too short for the hardware to fetch ahead. */
    for (ptrdiff_t at = 0; at < 4 * strip->columns.count; at += 64)
        __builtin_prefetch(in + 4 * job->source_stride + at, 0, 2);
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
    for (ptrdiff_t at = 0; at < 4 * strip->columns.count; at += 32) {
        __m256i high[4], low[4];
        UNROLL for (int i = 0; i < 4; i++) {
            high[i] = _mm256_set1_epi32(1 << (PRECISION - LOW_BITS - 1));
            low[i] = zero;
        }
        for (ptrdiff_t pair = 0; pair < pairs;) {
            for (ptrdiff_t end = MIN(pair + PAIRS_BEFORE_CARRY, pairs); pair < end; pair++) {
                __m256i big = broadcast(highs + 2 * pair), small = broadcast(lows + 2 * pair);
                const int16_t *upper = rows[2 * pair] + at, *lower = rows[2 * pair + 1] + at;
                __builtin_prefetch(upper + 32), __builtin_prefetch(lower + 32);
                UNROLL for (int i = 0; i < 4; i++) {
                    __m256i a = load(upper + 16 * (i / 2)), b = load(lower + 16 * (i / 2));
                    __m256i both = i % 2 ? _mm256_unpackhi_epi16(a, b) : _mm256_unpacklo_epi16(a, b);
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
            double *out = strip->source_row + at + 16 * (i / 2) + 4 * (i % 2);
            save_doubles(out, out + 8, _mm256_srai_epi32(high[i], PRECISION - LOW_BITS));
        }
    }
}

AVX2 INLINE void across_pixels(const Strip *strip, double *out, ptrdiff_t count) {
    enum { AT_ONCE = 4 };
    for (ptrdiff_t x = 0, width = strip->width; x < width; x += AT_ONCE) {
        const double *samples[AT_ONCE], *weights = strip->weights + x * count;
        __m256d sums[AT_ONCE];
        UNROLL for (int i = 0; i < AT_ONCE; i++) {
            samples[i] = strip->source_row +
                         4 * (strip->first[MIN(x + i, width - 1)] - strip->columns.first);
            sums[i] = _mm256_set1_pd(0.5);
        }
        _Pragma("GCC unroll 6") for (ptrdiff_t tap = 0; tap < count; tap++)
            UNROLL for (int i = 0; i < AT_ONCE; i++)
                sums[i] = _mm256_fmadd_pd(_mm256_loadu_pd(samples[i] + 4 * tap),
                                          _mm256_set1_pd(weights[AT_ONCE * tap + i]), sums[i]);
        UNROLL for (int i = 0; i < AT_ONCE; i++)
            _mm256_storeu_pd(out + 4 * (x + i), _mm256_floor_pd(sums[i]));
    }
}

AVX2 static void across(const Strip *strip, double *out) {
    if (strip->job->across.count == 6)
        across_pixels(strip, out, 6);
    else
        across_pixels(strip, out, strip->job->across.count);
}

/* Truncating is wrong only below zero, where all is clamped anyway. */
AVX2 INLINE void save_integers(int32_t *out, __m256d pixel) {
    _mm_storeu_si128((__m128i *)out, _mm256_cvttpd_epi32(pixel));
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
    const Taps *taps = &strip->job->down;
    const int32_t *weights = taps->weights + y * taps->count;
    const int16_t *rows[MOST_TAPS + 1];
    int16_t highs[MOST_TAPS + 1], lows[MOST_TAPS + 1];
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
    across(strip, strip->result_row);
    for (ptrdiff_t at = 0; at < 4 * strip->width; at += 4)
        save_integers(strip->integers + at, _mm256_loadu_pd(strip->result_row + at));
}

AVX2 static void horizontal_first(Strip *strip, ptrdiff_t y) {
    enum { AT_ONCE = 8 };
    const Taps *taps = &strip->job->down;
    const double *rows[MOST_TAPS];
    double weights[MOST_TAPS];
    for (ptrdiff_t tap = 0; tap < taps->count; tap++) {
        bool stale;
        weights[tap] = taps->weights[y * taps->count + tap] * 0x1p-28;
        rows[tap] = row_cache_slot(&strip->cache, taps->first[y] + tap, &stale);
        if (!stale) continue;
        expand(strip, taps->first[y] + tap, strip->words);
        for (ptrdiff_t at = 0; at < 4 * strip->columns.count; at += 8)
            save_doubles(strip->source_row + at, strip->source_row + at + 4,
                         _mm256_cvtepi16_epi32(_mm_loadu_si128((void *)(strip->words + at))));
        across(strip, (double *)rows[tap]);
    }
    for (ptrdiff_t at = 0, count = taps->count; at < 4 * strip->width; at += 4 * AT_ONCE) {
        __m256d sums[AT_ONCE];
        UNROLL for (int i = 0; i < AT_ONCE; i++) sums[i] = _mm256_set1_pd(0.5);
        for (ptrdiff_t tap = 0; tap < count; tap++) {
            const double *row = rows[tap] + at;
            __asm__("" : "+r"(row)); /* a plain address keeps each load fused with its multiply */
            UNROLL for (int i = 0; i < AT_ONCE; i++)
                sums[i] = _mm256_fmadd_pd(_mm256_loadu_pd(row + 4 * i),
                                          _mm256_set1_pd(weights[tap]), sums[i]);
        }
        UNROLL for (int i = 0; i < AT_ONCE; i++) save_integers(strip->integers + at + 4 * i, sums[i]);
    }
}

static bool strip_open(Strip *strip, ptrdiff_t left) {
    const Job *job = strip->job;
    ptrdiff_t count = job->across.count, padded = (strip->width + 7) / 8 * 8;
    strip->first = job->across.first + left;
    strip->columns = columns_under(job, left, strip->width);
    strip->weights = calloc((size_t)(padded * count), sizeof(double));
    ptrdiff_t row_bytes = job->vertical_first ? 8 * strip->columns.count : 32 * padded;
    if (!strip->weights || !row_cache_open(&strip->cache, job->down.count, row_bytes) ||
        !row_cache_open(&strip->scratch, 4, 32 * MAX(strip->columns.count + 8, padded)))
        return false;
    for (ptrdiff_t x = 0; x < strip->width; x++) /* [group of four][tap][pixel] */
        for (ptrdiff_t tap = 0; tap < count; tap++)
            strip->weights[(x / 4 * count + tap) * 4 + x % 4] =
                job->across.weights[(left + x) * count + tap] * 0x1p-28;
    char *rows = strip->scratch.rows;
    strip->source_row = (double *)rows;
    strip->result_row = (double *)(rows + strip->scratch.stride);
    strip->words = (int16_t *)(rows + 2 * strip->scratch.stride);
    strip->integers = (int32_t *)(rows + 3 * strip->scratch.stride);
    return true;
}

bool resample_wide_rgba(const Job *job) {
    ptrdiff_t width = job->across.target;
    ptrdiff_t step = job->vertical_first ? strip_width(job, 2, SHRINKING_STRIP_BYTES)
                                         : strip_width(job, 8, ENLARGING_STRIP_BYTES);
    for (ptrdiff_t left = 0; left < width; left += step) {
        Strip strip = {.job = job, .width = MIN(step, width - left)};
        bool opened = strip_open(&strip, left);
        for (ptrdiff_t y = 0; opened && y < job->down.target; y++) {
            (job->vertical_first ? vertical_first : horizontal_first)(&strip, y);
            uint8_t *out = job->result + 4 * (y * width + left);
            avx2_wide_kernels.finish(job, strip.integers, out, strip.width);
            for (ptrdiff_t at = 0; at < 4 * strip.width; at += 64)
                __builtin_prefetch(out + 4 * 4 * width + at, 1, 2);
        }
        free(strip.weights);
        row_cache_close(&strip.cache);
        row_cache_close(&strip.scratch);
        if (!opened) return false;
    }
    return true;
}
#endif
