/* The transforms and the colour conversion in AVX2. Each half of a vector has a block. */
#include "accurate.h"
#include "sizes.h"

#ifdef HAVE_AVX2
/* A vector of coefficients holds two rows of frequencies, interleaved for vpmaddwd, in four
 * columns: (v, u) (v+1, u) (v, u+1) (v+1, u+1) ... This gives a word's place in zigzag order.
 * The accurate transform takes all the frequencies, the even ones first. */
enum { ACCURATE = 0 };
INLINE int zigzag_of(int pair, int group, int word, int width, int height) {
    static const uint8_t EVENS_FIRST[8] = {0, 4, 2, 6, 1, 3, 5, 7};
    int v = 2 * pair + word % 2, u = 4 * group + word / 2;
    if (width == ACCURATE) return ZIGZAG[EVENS_FIRST[v]][EVENS_FIRST[u]];
    return v < height && u < width ? ZIGZAG[v][u] : -1;
}

/* All of this folds to constants: a shuffle for each eighth of the block that has a part in it. */
AVX2 INLINE __m256i gather_words(const int16_t *low, const int16_t *high, int pair, int group,
                                 int width, int height) {
    __m256i words = _mm256_setzero_si256();
    UNROLL for (int eighth = 0; eighth < 8; eighth++) {
#define AT(word) zigzag_of(pair, group, word, width, height)
#define HAS(word) (AT(word) >> 3 == eighth)
#define PICK(word) (short)(HAS(word) ? 0x0100 + 0x0202 * (AT(word) & 7) : -1)
#define ALL PICK(0), PICK(1), PICK(2), PICK(3), PICK(4), PICK(5), PICK(6), PICK(7)
        if (HAS(0) || HAS(1) || HAS(2) || HAS(3) || HAS(4) || HAS(5) || HAS(6) || HAS(7))
            words |= _mm256_shuffle_epi8(load_halves(low + 8 * eighth, high + 8 * eighth),
                                         _mm256_setr_epi16(ALL, ALL));
    }
    return words;
}

typedef struct {
    __m256i quantisers[4][2], down[8][4], across[2][4];
} Factors;

AVX2 INLINE void prepare(Factors *factors, const Component *component, int width, int height) {
    const int16_t *quantisers = component->quantisers;
    const int16_t (*across)[8] = component->horizontal.matrices[WHOLE];
    UNROLL for (int pair = 0; 2 * pair < height; pair++) {
        UNROLL for (int group = 0; 4 * group < width; group++)
            factors->quantisers[pair][group] =
                gather_words(quantisers, quantisers, pair, group, width, height);
        for (int y = 0; y < height; y++)
            factors->down[y][pair] = broadcast(&component->vertical.matrices[WHOLE][y][2 * pair]);
    }
    for (int group = 0; 4 * group < width; group++)
        for (int pair = 0; 2 * pair < width; pair++) {
#define SAMPLE(x) broadcast(&across[4 * group + x][2 * pair])
            factors->across[group][pair] =
                _mm256_blend_epi32(_mm256_blend_epi32(SAMPLE(0), SAMPLE(1), 0xAA),
                                   _mm256_blend_epi32(SAMPLE(2), SAMPLE(3), 0xAA), 0xCC);
        }
}

AVX2 INLINE __m256i spread_pair(__m256i words, int pair) {
    switch (pair) {
    case 0: return _mm256_shuffle_epi32(words, 0x00);
    case 1: return _mm256_shuffle_epi32(words, 0x55);
    case 2: return _mm256_shuffle_epi32(words, 0xAA);
    default: return _mm256_shuffle_epi32(words, 0xFF);
    }
}

/* Both passes keep four columns to a vector, and number those vectors along each row in turn. */
AVX2 INLINE void transform_two(const Factors *factors, const int16_t *low, const int16_t *high,
                               uint8_t *low_out, uint8_t *high_out, ptrdiff_t stride, int width,
                               int height) {
    const int groups = (width + 3) / 4, count = height * groups;
    __m256i scaled[4][2], between[16], samples[16];
    UNROLL for (int pair = 0; 2 * pair < height; pair++) {
        UNROLL
        for (int group = 0; group < groups; group++)
            scaled[pair][group] =
                _mm256_mullo_epi16(gather_words(low, high, pair, group, width, height),
                                   factors->quantisers[pair][group]);
    }
    UNROLL for (int i = 0; i < count; i++) {
        __m256i sum = _mm256_set1_epi32(1 << (FIRST_SHIFT - 1));
        UNROLL for (int pair = 0; 2 * pair < height; pair++)
            sum = _mm256_add_epi32(
                sum, _mm256_madd_epi16(scaled[pair][i % groups], factors->down[i / groups][pair]));
        between[i] = _mm256_srai_epi32(sum, FIRST_SHIFT);
    }
    UNROLL for (int i = 0; i < count; i++) {
        __m256i words = _mm256_packs_epi32(between[i & ~1], between[MIN(i | 1, count - 1)]);
        __m256i sum = _mm256_set1_epi32(257 << (SECOND_SHIFT - 1));
        UNROLL for (int pair = 0; 2 * pair < width; pair++) {
            __m256i two = spread_pair(words, groups == 2 ? pair : pair + 2 * (i & 1));
            sum = _mm256_add_epi32(sum, _mm256_madd_epi16(two, factors->across[i % groups][pair]));
        }
        samples[i] = _mm256_srai_epi32(sum, SECOND_SHIFT);
    }
    UNROLL for (int i = 0; i < count; i += 4) {
#define WORDS(n) _mm256_packs_epi32(samples[MIN(n, count - 1)], samples[MIN(n + 1, count - 1)])
        uint8_t bytes[32];
        save(bytes, _mm256_packus_epi16(WORDS(i), WORDS(i + 2)));
        __asm__("" : "+m"(bytes)); /* loading these back is quicker than extracting them */
        UNROLL for (int n = 0; n < MIN(4, count - i); n += groups) {
            ptrdiff_t row = (i + n) / groups * stride;
            memcpy(low_out + row, bytes + 4 * n, (size_t)width);
            memcpy(high_out + row, bytes + 16 + 4 * n, (size_t)width);
        }
    }
}

AVX2 INLINE void transform_sized(const Blocks *shared, int width, int height) {
    const Blocks params = *shared;
    Factors factors;
    prepare(&factors, params.component, width, height);
    for (ptrdiff_t i = 0; i < params.count; i += 2) {
        ptrdiff_t other = MIN(i + 1, params.count - 1);
        transform_two(&factors, params.blocks + i * params.block_step,
                      params.blocks + other * params.block_step, params.out + i * params.out_step,
                      params.out + other * params.out_step, params.out_stride, width, height);
    }
}

AVX2 static void transform(const Blocks *blocks) { WITH_SIZES(transform_sized, blocks) }

AVX2 INLINE __m256i dot(__m256i pairs, int16_t first, int16_t second) {
    return _mm256_madd_epi16(pairs, _mm256_set1_epi32(second * 65536 + (uint16_t)first));
}

/* Transforms the pairs (0, 4) (2, 6) (1, 3) (5, 7) to eight samples, in four lines at once. */
AVX2 INLINE void accurate_pass(const __m256i in[4], __m256i out[8], int32_t bias, int shift) {
    __m256i sum = _mm256_add_epi32(dot(in[0], 8192, 8192), _mm256_set1_epi32(bias));
    __m256i difference = _mm256_add_epi32(dot(in[0], 8192, -8192), _mm256_set1_epi32(bias));
    __m256i near = dot(in[1], EVEN_FACTORS[0][0], EVEN_FACTORS[0][1]);
    __m256i far = dot(in[1], EVEN_FACTORS[1][0], EVEN_FACTORS[1][1]);
    __m256i even[4] = {_mm256_add_epi32(sum, near), _mm256_add_epi32(difference, far),
                       _mm256_sub_epi32(difference, far), _mm256_sub_epi32(sum, near)};
    UNROLL for (int i = 0; i < 4; i++) {
        __m256i odd = _mm256_add_epi32(dot(in[2], ODD_FACTORS[i][0], ODD_FACTORS[i][1]),
                                       dot(in[3], ODD_FACTORS[i][2], ODD_FACTORS[i][3]));
        out[i] = _mm256_srai_epi32(_mm256_add_epi32(even[i], odd), shift);
        out[7 - i] = _mm256_srai_epi32(_mm256_sub_epi32(even[i], odd), shift);
    }
}

/* Adds words to `seen` in such a way that any below -`most` or from `most` up sets a high bit. */
AVX2 INLINE __m256i watched(__m256i words, int most, __m256i *seen) {
    *seen |= _mm256_add_epi16(words, _mm256_set1_epi16((short)most));
    return words;
}

/* Four rows of pairs to their samples, eight bytes a row. */
AVX2 INLINE void finish_four_rows(const __m256i rows[4], uint8_t *low, uint8_t *high,
                                  ptrdiff_t stride, __m256i *levels) {
    __m256i a = _mm256_unpacklo_epi32(rows[0], rows[1]),
            b = _mm256_unpackhi_epi32(rows[0], rows[1]);
    __m256i c = _mm256_unpacklo_epi32(rows[2], rows[3]),
            d = _mm256_unpackhi_epi32(rows[2], rows[3]);
    __m256i columns[8], halves[2];
    accurate_pass((__m256i[]){_mm256_unpacklo_epi64(a, c), _mm256_unpackhi_epi64(a, c),
                              _mm256_unpacklo_epi64(b, d), _mm256_unpackhi_epi64(b, d)},
                  columns, 1 << (ACCURATE_SECOND_SHIFT - 1), ACCURATE_SECOND_SHIFT);
    UNROLL for (int i = 0; i < 2; i++) {
#define TWO(x) watched(_mm256_packs_epi32(columns[x], columns[x + 1]), MAX_LEVEL, levels)
        /* Four columns of four rows -> four rows of four columns */
        halves[i] = _mm256_shuffle_epi8(
            _mm256_packs_epi16(TWO(4 * i), TWO(4 * i + 2)) ^ _mm256_set1_epi8(-128),
            BOTH_HALVES(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
    }
    uint8_t bytes[2][32];
    save(bytes[0], _mm256_unpacklo_epi32(halves[0], halves[1]));
    save(bytes[1], _mm256_unpackhi_epi32(halves[0], halves[1]));
    __asm__("" : "+m"(bytes));
    UNROLL for (int y = 0; y < 4; y++) {
        memcpy(low + y * stride, bytes[y / 2] + y % 2 * 8, 8);
        memcpy(high + y * stride, bytes[y / 2] + y % 2 * 8 + 16, 8);
    }
}

AVX2 static bool transform_accurately(const Blocks *shared) {
    const Blocks params = *shared;
    const int16_t *table = params.component->quantisers;
    __m256i quantisers[2][4], seen = _mm256_setzero_si256(), levels = seen;
    UNROLL for (int i = 0; i < 8; i++)
        quantisers[i / 4][i % 4] = gather_words(table, table, i % 4, i / 4, ACCURATE, ACCURATE);
    for (ptrdiff_t i = 0; i < params.count; i += 2) {
        ptrdiff_t other = MIN(i + 1, params.count - 1);
        const int16_t *low = params.blocks + i * params.block_step;
        const int16_t *high = params.blocks + other * params.block_step;
        __m256i pairs[4], between[2][8], rows[8];
        UNROLL for (int group = 0; group < 2; group++) {
            UNROLL for (int pair = 0; pair < 4; pair++) {
                __m256i stored = gather_words(low, high, pair, group, ACCURATE, ACCURATE);
                pairs[pair] = watched(_mm256_mullo_epi16(stored, quantisers[group][pair]),
                                      MAX_COEFFICIENT, &seen);
            }
            accurate_pass(pairs, between[group], 1 << (ACCURATE_FIRST_SHIFT - 1),
                          ACCURATE_FIRST_SHIFT);
        }
        UNROLL for (int y = 0; y < 8; y++)
            rows[y] =
                watched(_mm256_packs_epi32(between[0][y], between[1][y]), MAX_COEFFICIENT, &seen);
        UNROLL for (int y = 0; y < 8; y += 4)
            finish_four_rows(rows + y, params.out + i * params.out_step + y * params.out_stride,
                             params.out + other * params.out_step + y * params.out_stride,
                             params.out_stride, &levels);
    }
    return _mm256_testz_si256(seen, _mm256_set1_epi16(-2 * MAX_COEFFICIENT)) &&
           _mm256_testz_si256(levels, _mm256_set1_epi16(-2 * MAX_LEVEL));
}

AVX2 static void upsample(const Upsampling *row) { upsample_row(row); }

/* The portable sums, with whole multiples of 65536 taken out so that the rest fit 16 bits. */
AVX2 INLINE void convert_sixteen(const uint8_t *y, const uint8_t *cb, const uint8_t *cr,
                                 uint8_t *rgb) {
    const __m256i middle = _mm256_set1_epi16(128), half = _mm256_set1_epi32(32768);
    const __m256i to_green = _mm256_set1_epi32(18734 << 16 | (uint16_t)-22554);
    __m256i luma = load_widened(y), blue = _mm256_sub_epi16(load_widened(cb), middle);
    __m256i red = _mm256_sub_epi16(load_widened(cr), middle);
    __m256i r = _mm256_mulhi_epi16(_mm256_add_epi16(red, red), _mm256_set1_epi16(26345));
    r = _mm256_add_epi16(_mm256_mulhrs_epi16(r, _mm256_set1_epi16(1 << 14)), red);
    __m256i b = _mm256_mulhrs_epi16(blue, _mm256_set1_epi16(-7471));
    b = _mm256_add_epi16(b, _mm256_add_epi16(blue, blue));
#define GREEN(pairs) \
    _mm256_srai_epi32(_mm256_add_epi32(_mm256_madd_epi16(pairs, to_green), half), 16)
    __m256i g = _mm256_packs_epi32(GREEN(_mm256_unpacklo_epi16(blue, red)),
                                   GREEN(_mm256_unpackhi_epi16(blue, red)));
    g = _mm256_add_epi16(_mm256_sub_epi16(g, red), luma);
    b = _mm256_add_epi16(b, luma);
    /* In each half: r0..r7 g0..g7 and b0..b7 -> 16 bytes of r g b, and 8 more */
    __m256i rg = _mm256_packus_epi16(_mm256_add_epi16(r, luma), g), bb = _mm256_packus_epi16(b, b);
#define X -1
    __m256i front =
        _mm256_shuffle_epi8(rg, BOTH_HALVES(0, 8, X, 1, 9, X, 2, 10, X, 3, 11, X, 4, 12, X, 5)) |
        _mm256_shuffle_epi8(bb, BOTH_HALVES(X, X, 0, X, X, 1, X, X, 2, X, X, 3, X, X, 4, X));
    __m256i back =
        _mm256_shuffle_epi8(rg, BOTH_HALVES(13, X, 6, 14, X, 7, 15, X, X, X, X, X, X, X, X, X)) |
        _mm256_shuffle_epi8(bb, BOTH_HALVES(X, 5, X, X, 6, X, X, 7, X, X, X, X, X, X, X, X));
    _mm256_storeu2_m128i((__m128i *)(rgb + 24), (__m128i *)rgb, front);
    _mm_storel_epi64((__m128i *)(rgb + 16), _mm256_castsi256_si128(back));
    _mm_storel_epi64((__m128i *)(rgb + 40), _mm256_extracti128_si256(back, 1));
}

AVX2 static void to_rgb(const uint8_t *y, const uint8_t *cb, const uint8_t *cr, uint8_t *rgb,
                        ptrdiff_t count) {
    if (count < 16) {
        portable_pixel_kernels.to_rgb(y, cb, cr, rgb, count);
        return;
    }
    for (ptrdiff_t next = 0; next < count; next += 16) {
        ptrdiff_t at = MIN(next, count - 16); /* the last sixteen step back to overlap */
        convert_sixteen(y + at, cb + at, cr + at, rgb + 3 * at);
    }
}

const PixelKernels avx2_pixel_kernels = {transform, transform_accurately, upsample, to_rgb};
#endif
