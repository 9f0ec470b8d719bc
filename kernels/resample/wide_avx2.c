/* The wide row kernels in AVX2. vpmuldq multiplies only the even 32-bit lanes. */
#include "wide.h"

#ifdef HAVE_AVX2
#include "straighten.h"

AVX2 static void expand(const Params *params, const uint8_t *in, int32_t *out, ptrdiff_t pixels) {
    const int channels = params->channels;
    ptrdiff_t i = 0, samples = params->alpha && !params->to_linear ? pixels * channels : 0;
    for (; i + 16 <= samples; i += 16) {
        __m256i words = in_order(load_weighted(in + i, channels));
        save(out + i, _mm256_unpacklo_epi16(words, _mm256_setzero_si256()));
        save(out + i + 8, _mm256_unpackhi_epi16(words, _mm256_setzero_si256()));
    }
    portable_wide_kernels.expand(params, in + i, out + i, pixels - i / channels);
}

AVX2 INLINE __m256i add_products(__m256i sums, __m256i samples, __m256i weights) {
    return _mm256_add_epi64(sums, _mm256_mul_epi32(samples, weights));
}

/* Logical shifts leave the same 32 bits as the arithmetic one that AVX2 lacks. */
AVX2 INLINE __m256i interleaved(__m256i even, __m256i odd, int shift) {
    return _mm256_blend_epi32(_mm256_srlv_epi64(even, _mm256_set1_epi64x(shift)),
                              _mm256_sllv_epi64(odd, _mm256_set1_epi64x(32 - shift)), 0xAA);
}

AVX2 static void down(const Batch *batch) {
    enum { VECTORS = 3 }; /* of eight samples, which a row's slack has room for */
    const int shift = batch->shift;
    for (ptrdiff_t at = 0; at < batch->samples; at += 8 * VECTORS) {
        __m256i sums[2 * VECTORS];
        UNROLL for (int i = 0; i < 2 * VECTORS; i++)
            sums[i] = batch->is_first ? _mm256_set1_epi64x((int64_t)1 << (shift - 1))
                                      : load(batch->sums + at + 4 * i);
        for (ptrdiff_t tap = 0; tap < batch->count; tap++) {
            const int32_t *row = batch->rows[tap] + at;
            __m256i weight = broadcast(batch->weights + tap);
            UNROLL for (int i = 0; i < VECTORS; i++) {
                __m256 odd = _mm256_movehdup_ps(_mm256_castsi256_ps(load(row + 8 * i)));
                sums[2 * i] = add_products(sums[2 * i], load(row + 8 * i), weight);
                sums[2 * i + 1] = add_products(sums[2 * i + 1], _mm256_castps_si256(odd), weight);
            }
        }
        if (batch->out) {
            UNROLL for (int i = 0; i < VECTORS; i++)
                save(batch->out + at + 8 * i, interleaved(sums[2 * i], sums[2 * i + 1], shift));
        } else {
            UNROLL for (int i = 0; i < 2 * VECTORS; i++)
                save(batch->sums + at + 4 * i, sums[i]);
        }
    }
}

/* One pixel in both halves, multiplied as r . b . | g . a . with no shuffle of the samples. */
AVX2 INLINE __m256i spread_pixel(const int32_t *samples) {
    return _mm256_blend_epi32(_mm256_broadcastsi128_si256(_mm_loadu_si128((void *)samples)),
                              _mm256_broadcastsi128_si256(_mm_loadu_si128((void *)(samples + 1))),
                              0xF0);
}

/* Two pixels at a time. With three channels, the next pixel overwrites the fourth lane. */
AVX2 INLINE void across_pixels(Taps taps, ptrdiff_t origin, const int32_t *in, int32_t *out,
                               int channels) {
    const ptrdiff_t count = taps.count;
    const __m256i in_turn = _mm256_setr_epi32(0, 4, 2, 6, 1, 5, 3, 7);
    for (ptrdiff_t x = 0; x < taps.target; x += 2) {
        ptrdiff_t other = MIN(x + 1, taps.target - 1);
        const int32_t *left = in + (taps.first[x] - origin) * channels;
        const int32_t *right = in + (taps.first[other] - origin) * channels;
        const int32_t *own = taps.weights + x * count, *others = taps.weights + other * count;
        __m256i a = _mm256_set1_epi64x((int64_t)1 << (taps.shift - 1)), b = a;
        _Pragma("GCC unroll 3") for (ptrdiff_t tap = 0; tap < count; tap++) {
            a = add_products(a, spread_pixel(left + tap * channels), broadcast(own + tap));
            b = add_products(b, spread_pixel(right + tap * channels), broadcast(others + tap));
        }
        __m256i both = _mm256_permutevar8x32_epi32(interleaved(a, b, taps.shift), in_turn);
        _mm256_storeu2_m128i((__m128i *)(out + (x + 1) * channels), (__m128i *)(out + x * channels),
                             both);
    }
}

AVX2 static void across(const Taps *taps, ptrdiff_t origin, const int32_t *in, int32_t *out,
                        int channels) {
    if (channels < 3)
        portable_wide_kernels.across(taps, origin, in, out, channels);
    else if (channels == 3)
        across_pixels(*taps, origin, in, out, 3);
    else
        across_pixels(*taps, origin, in, out, 4);
}

AVX2 INLINE void finish_vectors(const int32_t *row, uint8_t *out, ptrdiff_t samples, int channels) {
    const __m256i in_turn = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    for (ptrdiff_t i = 0; i < samples; i += 32) {
        __m256i weighted[4];
        UNROLL for (int k = 0; k < 4; k++)
            weighted[k] = load(row + i + 8 * k);
        __m256i bytes = straight_bytes(weighted, channels, true);
        save(out + i, _mm256_permutevar8x32_epi32(bytes, in_turn));
    }
}

AVX2 static void finish(const Params *params, int32_t *row, uint8_t *out, ptrdiff_t pixels) {
    const int channels = params->channels;
    ptrdiff_t done = params->alpha && !params->from_linear ? pixels * channels / 32 * 32 : 0;
    if (channels == 4)
        finish_vectors(row, out, done, 4);
    else
        finish_vectors(row, out, done, 2);
    portable_wide_kernels.finish(params, row + done, out + done, pixels - done / channels);
}

const WideKernels avx2_wide_kernels = {expand, down, across, finish};
#endif
