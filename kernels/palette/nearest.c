/* The exact nearest entry: all are tried, eight at a time, unless a memo has the answer. */
#include <stdlib.h>

#include "palette.h"

enum { MEMO_BITS = 12, NOT_OPAQUE = 1 << 27 };

/* A distance is |c|^2 - 2 c.e + |e|^2, and its first term is the same for every entry. The lowest
 * byte of a key is the entry's index, so the least key is the answer. */
typedef struct {
    int16_t red_green[MAX_ENTRIES][2], blue_alpha[MAX_ENTRIES][2];
    int32_t keys[2][MAX_ENTRIES]; /* the second, for opaque colours */
    int count;                    /* a multiple of eight */
    Isa isa;
    uint32_t memo_colours[1 << MEMO_BITS];
    uint8_t memo_indexes[1 << MEMO_BITS];
} Finder;

static uint8_t search_portable(const Finder *finder, const uint8_t *c) {
    const int32_t *keys = finder->keys[c[3] == 255];
    const int16_t red = c[0], green = c[1], blue = c[2], alpha = c[3];
    int32_t least = INT32_MAX;
    for (int i = 0; i < finder->count; i++) {
        int32_t dot = red * finder->red_green[i][0] + green * finder->red_green[i][1] +
                      blue * finder->blue_alpha[i][0] + alpha * finder->blue_alpha[i][1];
        least = MIN(least, keys[i] - 512 * dot);
    }
    return (uint8_t)least;
}

#ifdef HAVE_AVX2
AVX2 static uint8_t search_avx2(const Finder *finder, const uint8_t *c) {
    const int32_t *keys = finder->keys[c[3] == 255];
    const __m256i red_green = _mm256_set1_epi32(c[0] | c[1] << 16);
    const __m256i blue_alpha = _mm256_set1_epi32(c[2] | c[3] << 16);
    __m256i least = _mm256_set1_epi32(INT32_MAX);
    for (int i = 0; i < finder->count; i += 8) {
        __m256i dot = _mm256_add_epi32(_mm256_madd_epi16(red_green, load(finder->red_green[i])),
                                       _mm256_madd_epi16(blue_alpha, load(finder->blue_alpha[i])));
        least =
            _mm256_min_epi32(least, _mm256_sub_epi32(load(keys + i), _mm256_slli_epi32(dot, 9)));
    }
    __m128i four = _mm_min_epi32(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
    __m128i two = _mm_min_epi32(four, _mm_shuffle_epi32(four, 0x4E));
    return (uint8_t)_mm_cvtsi128_si32(_mm_min_epi32(two, _mm_shuffle_epi32(two, 0xB1)));
}
#else
#define search_avx2 search_portable
#endif

INLINE uint8_t search(const Finder *finder, const uint8_t *colour) {
    return finder->isa == ISA_AVX2 ? search_avx2(finder, colour) : search_portable(finder, colour);
}

static void open_finder(Finder *finder, const Palette *palette) {
    finder->count = (int)(palette->count + 7) / 8 * 8, finder->isa = palette->isa;
    for (int i = 0; i < finder->count; i++) {
        int index = (int)MIN(i, palette->count - 1);
        const uint8_t *e = palette->entries[index];
        finder->red_green[i][0] = e[0], finder->red_green[i][1] = e[1];
        finder->blue_alpha[i][0] = e[2], finder->blue_alpha[i][1] = e[3];
        finder->keys[0][i] = (e[0] * e[0] + e[1] * e[1] + e[2] * e[2] + e[3] * e[3]) * 256 + index;
        finder->keys[1][i] = finder->keys[0][i] + (e[3] < 255) * NOT_OPAQUE;
    }
    memset(finder->memo_colours, 0, sizeof finder->memo_colours);
    memset(finder->memo_indexes, search(finder, (Colour){0}), sizeof finder->memo_indexes);
}

INLINE uint8_t find(Finder *finder, const uint8_t *colour) {
    uint32_t word;
    memcpy(&word, colour, sizeof word);
    uint32_t slot = word * 0x9E3779B1u >> (32 - MEMO_BITS);
    if (finder->memo_colours[slot] != word)
        finder->memo_colours[slot] = word, finder->memo_indexes[slot] = search(finder, colour);
    return finder->memo_indexes[slot];
}

void nearest(const Colour *colours, ptrdiff_t count, const Palette *palette, uint8_t *indexes) {
    Finder finder;
    open_finder(&finder, palette);
    for (ptrdiff_t i = 0; i < count; i++) indexes[i] = find(&finder, colours[i]);
}

void gather(const Colour *colours, const int64_t *weights, ptrdiff_t count, const Palette *palette,
            Sums *sums) {
    Finder finder;
    open_finder(&finder, palette);
    for (ptrdiff_t i = 0; i < count; i++) {
        int64_t *own = sums[search(&finder, colours[i])];
        for (int c = 0; c < 4; c++) own[c] += weights[i] * colours[i][c];
        own[4] += weights[i];
    }
}

bool dither(const Colour *pixels, ptrdiff_t width, ptrdiff_t height, const Palette *palette,
            uint8_t *indexes) {
    int16_t (*errors)[4] = calloc(2 * (size_t)(width + 2), sizeof *errors);
    if (!errors) return false;
    Finder finder;
    open_finder(&finder, palette);
    nearest(pixels, width * height, palette, indexes);
    for (ptrdiff_t y = 0; y < height; y++) {
        int16_t (*here)[4] = errors + y % 2 * (width + 2),
                (*below)[4] = errors + (y + 1) % 2 * (width + 2);
        memset(below, 0, (size_t)(width + 2) * sizeof *errors);
        for (ptrdiff_t x = 0; x < width; x++, pixels++, indexes++) {
            Colour wanted;
            bool is_exact = !memcmp(*pixels, palette->entries[*indexes], 4) || !(*pixels)[3];
            for (int c = 0; c < 4; c++) {
                int level = (*pixels)[c] + (is_exact ? 0 : (here[x + 1][c] + 8) >> 4);
                wanted[c] = (uint8_t)MIN(MAX(level, 0), 255);
            }
            wanted[3] = (*pixels)[3] == 255 ? 255 : wanted[3];
            const uint8_t *chosen = palette->entries[ *indexes = find(&finder, wanted)];
            for (int c = 0; c < 4; c++) {
                int error = wanted[c] - chosen[c];
                here[x + 2][c] += 7 * error, below[x][c] += 3 * error;
                below[x + 1][c] += 5 * error, below[x + 2][c] += error;
            }
        }
    }
    free(errors);
    return true;
}
