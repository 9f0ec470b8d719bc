/* Swaps an image's rows and columns. */
#include "../simd.h"

/* The cache lines of this many source rows survive from one column to the next. */
enum { TRANSPOSED_ROWS = 64 };

typedef struct {
    const uint8_t *source;
    uint8_t *result;
    ptrdiff_t source_stride, result_stride;
} Transposition;

INLINE void transpose_area(const Transposition t, ptrdiff_t left, ptrdiff_t right, ptrdiff_t top,
                           ptrdiff_t bottom, size_t channels) {
    for (ptrdiff_t band = top; band < bottom; band += TRANSPOSED_ROWS)
        for (ptrdiff_t x = left; x < right; x++)
            for (ptrdiff_t y = band; y < MIN(band + TRANSPOSED_ROWS, bottom); y++)
                memcpy(t.result + x * t.result_stride + y * channels,
                       t.source + y * t.source_stride + x * channels, channels);
}

#ifdef HAVE_AVX2
/* Moves RGB in blocks of four columns and eight rows. Each load takes four bytes too many, so two
 * more columns must follow the last block. */
AVX2 static void transpose_rgb_blocks(const Transposition t, ptrdiff_t width, ptrdiff_t height) {
    const __m256i to_words = BOTH_HALVES(0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11, -1);
    const __m256i to_bytes = BOTH_HALVES(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1);
    const __m256i close_gap = _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 7, 7);
    for (ptrdiff_t band = 0; band < height; band += TRANSPOSED_ROWS)
        for (ptrdiff_t x = 0; x < width; x += 4)
            for (ptrdiff_t y = band; y < MIN(band + TRANSPOSED_ROWS, height); y += 8) {
                __m256i rows[4]; /* row i | row i + 4 */
                UNROLL for (int i = 0; i < 4; i++) {
                    const uint8_t *from = t.source + (y + i) * t.source_stride + 3 * x;
                    rows[i] = _mm256_shuffle_epi8(load_halves(from, from + 4 * t.source_stride),
                                                  to_words);
                }
                UNROLL for (int i = 0; i < 4; i++) {
                    __m256i upper = i < 2 ? _mm256_unpacklo_epi32(rows[0], rows[1])
                                          : _mm256_unpackhi_epi32(rows[0], rows[1]);
                    __m256i lower = i < 2 ? _mm256_unpacklo_epi32(rows[2], rows[3])
                                          : _mm256_unpackhi_epi32(rows[2], rows[3]);
                    __m256i column = i % 2 ? _mm256_unpackhi_epi64(upper, lower)
                                           : _mm256_unpacklo_epi64(upper, lower);
                    column = _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(column, to_bytes),
                                                         close_gap);
                    uint8_t *to = t.result + (x + i) * t.result_stride + 3 * y;
                    _mm_storeu_si128((__m128i *)to, _mm256_castsi256_si128(column));
                    _mm_storel_epi64((__m128i *)(to + 16), _mm256_extracti128_si256(column, 1));
                }
            }
}
#endif

INLINE void transpose(const Transposition t, ptrdiff_t width, ptrdiff_t height, size_t channels) {
    ptrdiff_t columns = 0, rows = 0; /* those that the blocks cover */
#ifdef HAVE_AVX2
    if (channels == 3 && best_isa() == ISA_AVX2)
        transpose_rgb_blocks(t, columns = (width - 2) / 4 * 4, rows = height / 8 * 8);
#endif
    transpose_area(t, columns, width, 0, rows, channels);
    transpose_area(t, 0, width, rows, height, channels);
}
