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

#endif
