/* Pixel loads and stores that the AVX2 kernels share. */
#ifndef FOURTAP_AVX2_H
#define FOURTAP_AVX2_H

#include "resample.h"

/* Four bytes from each of eight places. Blended broadcasts beat vpgatherdd on AMD. */
AVX2 INLINE __m256i gather(const void *base, const int32_t *at, ptrdiff_t scale) {
#define ONE(i) broadcast((const char *)base + at[i] * scale)
#define TWO(i) _mm256_blend_epi32(ONE(i), ONE(i + 1), 0xAA)
#define FOUR(i) _mm256_blend_epi32(TWO(i), TWO(i + 2), 0xCC)
    return _mm256_blend_epi32(FOUR(0), FOUR(4), 0xF0);
#undef ONE
#undef TWO
#undef FOUR
}

/* Writes the first `channels` bytes of each of eight 32-bit lanes, and nothing beyond. */
AVX2 INLINE void save_pixels(uint8_t *to, __m256i pixels, int channels) {
    if (channels == 4) {
        save(to, pixels);
        return;
    }
    /* For three channels: rgb. rgb. rgb. rgb. -> rgbrgbrgbrgb.... in each half */
    const __m256i close_gaps =
        channels == 3   ? BOTH_HALVES(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1)
        : channels == 2 ? BOTH_HALVES(0, 1, 4, 5, 8, 9, 12, 13, -1, -1, -1, -1, -1, -1, -1, -1)
                        : BOTH_HALVES(0, 4, 8, 12, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1);
    pixels = _mm256_shuffle_epi8(pixels, close_gaps);
    __m128i low = _mm256_castsi256_si128(pixels), high = _mm256_extracti128_si256(pixels, 1);
    if (channels == 3) {
        _mm_storeu_si128((__m128i *)to, low);
        _mm_storel_epi64((__m128i *)(to + 12), high);
        int32_t last = _mm_extract_epi32(high, 2);
        memcpy(to + 20, &last, sizeof last);
    } else if (channels == 2) {
        _mm_storeu_si128((__m128i *)to, _mm_unpacklo_epi64(low, high));
    } else {
        _mm_storel_epi64((__m128i *)to, _mm_unpacklo_epi32(low, high));
    }
}

/* round_to_level without the clamp. vpmulhrsw rounds ties up, so even levels step back first. */
AVX2 INLINE __m256i to_levels(__m256i words) {
    __m256i level_bit = _mm256_and_si256(words, _mm256_set1_epi16(1 << FRACTION_BITS));
    __m256i if_even = _mm256_cmpeq_epi16(level_bit, _mm256_setzero_si256());
    return _mm256_mulhrs_epi16(_mm256_add_epi16(words, if_even),
                               _mm256_set1_epi16(1 << (15 - FRACTION_BITS)));
}

AVX2 INLINE __m256i to_bytes(__m256i low_words, __m256i high_words) {
    return _mm256_packus_epi16(to_levels(low_words), to_levels(high_words));
}

AVX2 INLINE __m256i add_taps(__m256i sum, __m256i samples, __m256i weights) {
    return _mm256_add_epi32(sum, _mm256_madd_epi16(samples, weights));
}

AVX2 INLINE __m256i to_words(__m256i low, __m256i high, int shift) {
    __m256i bits = _mm256_set1_epi32(shift);
    return _mm256_packs_epi32(_mm256_srav_epi32(low, bits), _mm256_srav_epi32(high, bits));
}

/* Packing leaves the quarters as 0 2 | 1 3. */
AVX2 INLINE __m256i in_order(__m256i packed) { return _mm256_permute4x64_epi64(packed, 0xD8); }

/* Sixteen bytes as colour times alpha, with 255 times alpha in its place; unsigned words. */
AVX2 INLINE __m256i load_weighted(const uint8_t *in, int channels) {
    /* r g b a -> a a a a, or y a -> a a */
    const __m256i spread_alpha =
        channels == 4 ? BOTH_HALVES(6, 7, 6, 7, 6, 7, 6, 7, 14, 15, 14, 15, 14, 15, 14, 15)
                      : BOTH_HALVES(2, 3, 2, 3, 6, 7, 6, 7, 10, 11, 10, 11, 14, 15, 14, 15);
    const __m256i white_for_alpha =
        _mm256_set1_epi64x(channels == 4 ? 0x00FF000000000000 : 0x00FF000000FF0000);
    __m256i pixels = load_widened(in);
    return _mm256_mullo_epi16(_mm256_or_si256(pixels, white_for_alpha),
                              _mm256_shuffle_epi8(pixels, spread_alpha));
}

#endif
