/* The row kernels in AVX2. Both passes feed vpmaddwd two taps at a time. */
#include "rows.h"

#ifdef HAVE_AVX2
#include "straighten.h"

/* Eight 32-bit sums from each of four vectors. */
typedef struct {
    __m256i a, b, c, d;
} Sums;

AVX2 INLINE Sums start_sums(int shift) {
    __m256i half = _mm256_set1_epi32(1 << (shift - 1));
    return (Sums){half, half, half, half};
}

AVX2 static void widen(const uint8_t *in, int16_t *out, ptrdiff_t samples) {
    ptrdiff_t i = 0;
    for (; i + 16 <= samples; i += 16) save(out + i, load_widened(in + i));
    for (; i < samples; i++) out[i] = in[i];
}

AVX2 static void premultiply(const uint8_t *in, int16_t *out, ptrdiff_t samples, int channels) {
    ptrdiff_t i = 0;
    for (; i + 16 <= samples; i += 16)
        save(out + i,
             _mm256_xor_si256(load_weighted(in + i, channels), _mm256_set1_epi16(-ALPHA_BIAS)));
    portable_kernels.premultiply(in + i, out + i, samples - i, channels);
}

/* ---- Vertical: 32 samples at a time. The last block steps back to overlap, so rows of fewer
 * than 32 samples go to the portable kernels. */

AVX2 INLINE void down_bytes_block(const Down *down, ptrdiff_t at, int16_t *out, ptrdiff_t pairs) {
    const __m256i zero = _mm256_setzero_si256();
    Sums sums = start_sums(down->shift);
    for (ptrdiff_t tap = 0; tap < 2 * pairs; tap += 2) {
        const uint8_t *upper = (const uint8_t *)down->rows[tap] + at;
        const uint8_t *lower = (const uint8_t *)down->rows[tap + 1] + at;
        __m256i weights = broadcast(down->weights + tap);
        /* A wide filter reads more rows at once than the hardware prefetcher follows. */
        __builtin_prefetch(upper + down->ahead, 0, 2);
        __builtin_prefetch(lower + down->ahead, 0, 2);
        /* u0 l0 u1 l1 ... u7 l7 | u16 l16 ... u23 l23, then the other sixteen */
        __m256i low = _mm256_unpacklo_epi8(load(upper), load(lower));
        __m256i high = _mm256_unpackhi_epi8(load(upper), load(lower));
        sums.a = add_taps(sums.a, _mm256_unpacklo_epi8(low, zero), weights);
        sums.b = add_taps(sums.b, _mm256_unpackhi_epi8(low, zero), weights);
        sums.c = add_taps(sums.c, _mm256_unpacklo_epi8(high, zero), weights);
        sums.d = add_taps(sums.d, _mm256_unpackhi_epi8(high, zero), weights);
    }
    __m256i low = to_words(sums.a, sums.b, down->shift);  /* 0-7 | 16-23 */
    __m256i high = to_words(sums.c, sums.d, down->shift); /* 8-15 | 24-31 */
    _mm256_storeu2_m128i((__m128i *)(out + at + 16), (__m128i *)(out + at), low);
    _mm256_storeu2_m128i((__m128i *)(out + at + 24), (__m128i *)(out + at + 8), high);
}

AVX2 INLINE void down_words_block(const Down *down, ptrdiff_t at, Output out, ptrdiff_t pairs) {
    Sums sums = start_sums(down->shift);
    for (ptrdiff_t tap = 0; tap < 2 * pairs; tap += 2) {
        const int16_t *upper = (const int16_t *)down->rows[tap] + at;
        const int16_t *lower = (const int16_t *)down->rows[tap + 1] + at;
        __m256i weights = broadcast(down->weights + tap);
        __m256i u0 = load(upper), l0 = load(lower), u1 = load(upper + 16), l1 = load(lower + 16);
        sums.a = add_taps(sums.a, _mm256_unpacklo_epi16(u0, l0), weights);
        sums.b = add_taps(sums.b, _mm256_unpackhi_epi16(u0, l0), weights);
        sums.c = add_taps(sums.c, _mm256_unpacklo_epi16(u1, l1), weights);
        sums.d = add_taps(sums.d, _mm256_unpackhi_epi16(u1, l1), weights);
    }
    __m256i low = to_words(sums.a, sums.b, down->shift);
    __m256i high = to_words(sums.c, sums.d, down->shift);
    if (out.bytes) {
        save(out.bytes + at, in_order(to_bytes(low, high)));
    } else {
        save(out.words + at, low);
        save(out.words + at + 16, high);
    }
}

AVX2 INLINE void down_blocks(Down down, Output out, bool from_bytes, ptrdiff_t pairs) {
    for (ptrdiff_t next = 0; next < down.samples; next += 32) {
        ptrdiff_t at = MIN(next, down.samples - 32);
        if (from_bytes)
            down_bytes_block(&down, at, out.words, pairs);
        else
            down_words_block(&down, at, out, pairs);
    }
}

/* Short filters get unrolled loops over local copies, which stay in registers. */
AVX2 INLINE void down_unrolled(Down down, Output out, bool from_bytes, ptrdiff_t pairs) {
    const void *rows[6];
    int16_t weights[6];
    down.rows = memcpy(rows, down.rows, (size_t)(2 * pairs) * sizeof *rows);
    down.weights = memcpy(weights, down.weights, (size_t)(2 * pairs) * sizeof *weights);
    down_blocks(down, out, from_bytes, pairs);
}

AVX2 INLINE void filter_down(const Down *down, Output out, bool from_bytes) {
    switch (down->pair_count) {
    case 1: down_unrolled(*down, out, from_bytes, 1); break;
    case 2: down_unrolled(*down, out, from_bytes, 2); break;
    case 3: down_unrolled(*down, out, from_bytes, 3); break;
    default: down_blocks(*down, out, from_bytes, down->pair_count);
    }
}

AVX2 static void down_from_bytes(const Down *down, int16_t *out) {
    if (down->samples < 32)
        portable_kernels.down_from_bytes(down, out);
    else
        filter_down(down, (Output){.words = out}, true);
}

AVX2 static void down_from_words(const Down *down, Output out) {
    if (down->samples < 32)
        portable_kernels.down(down, out);
    else
        filter_down(down, out, false);
}

/* ---- Horizontal: a group of eight pixels at a time. */

/* One channel. Returns the sums of pixels 0 1 2 3 | 4 5 6 7. */
AVX2 INLINE __m256i sum_grey(const int16_t *in, const int32_t *at, const TapPair *weights,
                             ptrdiff_t pairs, __m256i sum) {
    if (pairs == 1) return add_taps(sum, gather(in, at, sizeof *in), load(weights));
    for (ptrdiff_t pair = 0; pair < pairs; pair += 4, in += 8) {
        /* Four tap pairs of each pixel, transposed into four vectors of one pair each. */
        __m256i p0 = load_halves(in + at[0], in + at[4]), p1 = load_halves(in + at[1], in + at[5]);
        __m256i p2 = load_halves(in + at[2], in + at[6]), p3 = load_halves(in + at[3], in + at[7]);
        __m256i front = _mm256_unpacklo_epi32(p0, p1), back = _mm256_unpacklo_epi32(p2, p3);
        sum = add_taps(sum, _mm256_unpacklo_epi64(front, back), load(weights + pair));
        if (pair + 1 == pairs) break;
        sum = add_taps(sum, _mm256_unpackhi_epi64(front, back), load(weights + pair + 1));
        if (pair + 2 == pairs) break;
        front = _mm256_unpackhi_epi32(p0, p1), back = _mm256_unpackhi_epi32(p2, p3);
        sum = add_taps(sum, _mm256_unpacklo_epi64(front, back), load(weights + pair + 2));
        if (pair + 3 == pairs) break;
        sum = add_taps(sum, _mm256_unpackhi_epi64(front, back), load(weights + pair + 3));
    }
    return sum;
}

/* Two to four channels, a pixel to each half: the sums of 0|4, 1|5, 2|6 and 3|7. */
AVX2 INLINE Sums sum_colour(const int16_t *in, const int32_t *at, const TapPair *weights,
                            ptrdiff_t pairs, Sums sums, int channels) {
    /* r0 g0 b0 r1 g1 b1 . . -> r0 r1 g0 g1 b0 b1 . . */
    const char n = (char)(2 * channels);
    const __m256i by_channel =
        BOTH_HALVES(0, 1, n, n + 1, 2, 3, n + 2, n + 3, 4, 5, n + 4, n + 5, 6, 7, n + 6, n + 7);
    for (ptrdiff_t pair = 0; pair < pairs; pair++, in += 2 * channels) {
        __m256i all = load(weights + pair);
#define ADD_PIXEL(sum, i)                                                                         \
    sum = add_taps(sum, _mm256_shuffle_epi8(load_halves(in + at[i], in + at[i + 4]), by_channel), \
                   _mm256_shuffle_epi32(all, 0x55 * i))
        ADD_PIXEL(sums.a, 0);
        ADD_PIXEL(sums.b, 1);
        ADD_PIXEL(sums.c, 2);
        ADD_PIXEL(sums.d, 3);
#undef ADD_PIXEL
    }
    return sums;
}

/* Writes pixels 0 1 | 4 5 and 2 3 | 6 7 of four words each, spilling into the row's slack. */
AVX2 INLINE void save_word_pixels(int16_t *to, __m256i low, __m256i high, int channels) {
    if (channels < 4) {
        const __m256i close_gaps =
            channels == 3 ? BOTH_HALVES(0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13, -1, -1, -1, -1)
                          : BOTH_HALVES(0, 1, 2, 3, 8, 9, 10, 11, -1, -1, -1, -1, -1, -1, -1, -1);
        low = _mm256_shuffle_epi8(low, close_gaps);
        high = _mm256_shuffle_epi8(high, close_gaps);
    }
    _mm_storeu_si128((__m128i *)to, _mm256_castsi256_si128(low));
    _mm_storeu_si128((__m128i *)(to + 2 * channels), _mm256_castsi256_si128(high));
    _mm_storeu_si128((__m128i *)(to + 4 * channels), _mm256_extracti128_si256(low, 1));
    _mm_storeu_si128((__m128i *)(to + 6 * channels), _mm256_extracti128_si256(high, 1));
}

AVX2 INLINE void across_group(const Across *across, const int16_t *in, ptrdiff_t x, void *to,
                              bool as_bytes, ptrdiff_t pairs, int channels) {
    const TapPair *weights = across->pairs + (size_t)x / GROUP * (size_t)pairs;
    Sums sums = start_sums(across->shift);
    if (channels == 1) {
        __m256i sum = sum_grey(in, across->offsets + x, weights, pairs, sums.a);
        __m256i words = in_order(to_words(sum, sum, across->shift));
        if (as_bytes)
            _mm_storel_epi64(to, _mm256_castsi256_si128(to_bytes(words, words)));
        else
            _mm_storeu_si128(to, _mm256_castsi256_si128(words));
        return;
    }
    sums = sum_colour(in, across->offsets + x, weights, pairs, sums, channels);
    __m256i low = to_words(sums.a, sums.b, across->shift);
    __m256i high = to_words(sums.c, sums.d, across->shift);
    if (as_bytes)
        save_pixels(to, to_bytes(low, high), channels);
    else
        save_word_pixels(to, low, high, channels);
}

AVX2 INLINE void across_groups(Across across, const int16_t *in, Output out, ptrdiff_t pairs,
                               int channels) {
    ptrdiff_t x = 0;
    if (!out.bytes) {
        for (; x < across.width; x += GROUP)
            across_group(&across, in, x, out.words + x * channels, false, pairs, channels);
        return;
    }
    for (; x + GROUP <= across.width; x += GROUP)
        across_group(&across, in, x, out.bytes + x * channels, true, pairs, channels);
    if (x < across.width) {
        uint8_t last[GROUP * 4];
        across_group(&across, in, x, last, true, pairs, channels);
        memcpy(out.bytes + x * channels, last, (size_t)((across.width - x) * channels));
    }
}

AVX2 INLINE void filter_across(const Across *across, const int16_t *in, Output out, int channels) {
    switch (across->pair_count) {
    case 1: across_groups(*across, in, out, 1, channels); break;
    case 2: across_groups(*across, in, out, 2, channels); break;
    case 3: across_groups(*across, in, out, 3, channels); break;
    default: across_groups(*across, in, out, across->pair_count, channels);
    }
}

AVX2 static void across_row(const Across *across, const int16_t *in, Output out) {
    WITH_CHANNELS(across->channels, filter_across, across, in, out)
}

/* ---- Alpha */

/* Colour never exceeds coverage here, so no coverage gives 0 / 1. */
AVX2 INLINE void straighten_vectors(const int16_t *in, uint8_t *out, ptrdiff_t samples,
                                    int channels) {
    const __m256i zero = _mm256_setzero_si256();
    for (ptrdiff_t i = 0; i < samples; i += 32) {
        __m256i weighted[4];
        UNROLL for (int k = 0; k < 2; k++) {
            __m256i words = load(in + i + 16 * k) ^ _mm256_set1_epi16(-ALPHA_BIAS);
            weighted[2 * k] = _mm256_unpacklo_epi16(words, zero);
            weighted[2 * k + 1] = _mm256_unpackhi_epi16(words, zero);
        }
        save(out + i, in_order(straight_bytes(weighted, channels, false)));
    }
}

AVX2 static void unpremultiply(const int16_t *in, uint8_t *out, ptrdiff_t samples, int channels) {
    ptrdiff_t done = samples / 32 * 32;
    if (channels == 4)
        straighten_vectors(in, out, done, 4);
    else
        straighten_vectors(in, out, done, 2);
    portable_kernels.unpremultiply(in + done, out + done, samples - done, channels);
}

const RowKernels avx2_kernels = {
    widen, premultiply, down_from_bytes, down_from_words, across_row, unpremultiply,
};
#endif
