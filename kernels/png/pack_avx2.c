/* Packs 32 bytes at a time, under a code with the groups that code.c gives it.
 *
 * A canonical code, inverted, is the number of nodes to its right in the tree, which fits a byte.
 * So codes are looked up and joined in that form, and turned into deflate's only when whole. */
#include "png.h"

#ifdef HAVE_AVX2
enum { NEAR_ZERO, NEAR_256, BY_GROUP, PARTS, MAX_BITS = 4 * LONGEST_CODE };

typedef struct {
    uint8_t values[PARTS][GROUP], lengths[PARTS][GROUP];
} Tables;

/* False for any other code. */
static bool tabulate(const uint32_t *codes, const uint32_t *lengths, Tables *tables) {
    *tables = (Tables){{{0}}, {{0}}};
    for (int byte = 0; byte < 256; byte++) {
        uint32_t length = lengths[byte], value = reversed(~codes[byte], length);
        int part = byte < GROUP ? NEAR_ZERO : byte >= 256 - GROUP ? NEAR_256 : BY_GROUP;
        int index = part == BY_GROUP ? byte / GROUP : byte % GROUP;
        int behind = part == BY_GROUP ? byte % GROUP : 0;
        if (!behind)
            tables->values[part][index] = (uint8_t)value,
            tables->lengths[part][index] = (uint8_t)length;
        if (tables->values[part][index] != value + (uint32_t)behind ||
            tables->lengths[part][index] != length)
            return false;
    }
    return true;
}

AVX2 INLINE __m256i look_up(const uint8_t *table, __m256i indexes) {
    __m128i entries = _mm_loadu_si128((const __m128i *)table);
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(entries), indexes);
}

/* Isolates byte k of each lane of `size` bytes. */
AVX2 INLINE __m256i nth(__m256i bytes, int k, int size) {
    __m256i picks = size == 8 ? _mm256_setr_epi64x(k - 256, k - 248, k - 256, k - 248)
                              : _mm256_setr_epi32(k - 256, k - 252, k - 248, k - 244, k - 256,
                                                  k - 252, k - 248, k - 244);
    return _mm256_shuffle_epi8(bytes, picks);
}

/* Four codes of each lane, with the first the highest. */
AVX2 INLINE __m256i join_four(__m256i values, __m256i lengths, int size) {
    __m256i joined = values & (size == 8 ? _mm256_set1_epi64x(255) : _mm256_set1_epi32(255));
    UNROLL for (int k = 1; k < 4; k++)
        joined = nth(values, k, size) | (size == 8 ? _mm256_sllv_epi64(joined, nth(lengths, k, 8))
                                                   : _mm256_sllv_epi32(joined, nth(lengths, k, 4)));
    return joined;
}

AVX2 INLINE __m256i widened(__m256i lanes, int half) {
    return _mm256_cvtepu32_epi64(half ? _mm256_extracti128_si256(lanes, 1)
                                      : _mm256_castsi256_si128(lanes));
}

/* The result is inverted back, and its first bit is the lowest. */
AVX2 INLINE void save_as_deflate(uint64_t *to, __m256i joined, __m256i counts) {
    const __m256i nibble = _mm256_set1_epi8(15);
    const __m256i mirrored = BOTH_HALVES(0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15);
    const __m256i swapped = BOTH_HALVES(7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8);
    __m256i bits = _mm256_sllv_epi64(~joined, _mm256_sub_epi64(_mm256_set1_epi64x(64), counts));
    bits = _mm256_shuffle_epi8(bits, swapped);
    save(to, _mm256_shuffle_epi8(_mm256_slli_epi16(mirrored, 4), bits & nibble) |
                 _mm256_shuffle_epi8(mirrored, _mm256_srli_epi16(bits, 4) & nibble));
}

/* Each vector becomes four words to write, or eight if four would overflow. Returns the count. */
AVX2 INLINE size_t to_words(const Tables *tables, const uint8_t *in, size_t vectors,
                            uint64_t *words, uint64_t *counts) {
    const __m256i nibble = _mm256_set1_epi8(15), zero = _mm256_setzero_si256();
    const __m256i rule_out = _mm256_set1_epi8(0x80 - GROUP); /* a shuffle gives 0 from 0x80 on */
    size_t made = 0;
    for (size_t n = 0; n < vectors; n++) {
        __m256i bytes = load(in + 32 * n), group = _mm256_srli_epi16(bytes, 4) & nibble;
        __m256i low = _mm256_adds_epu8(bytes, rule_out);
        __m256i high = _mm256_adds_epu8(_mm256_add_epi8(bytes, _mm256_set1_epi8(GROUP)), rule_out);
        __m256i values = look_up(tables->values[NEAR_ZERO], low) |
                         look_up(tables->values[NEAR_256], high) |
                         _mm256_subs_epu8(look_up(tables->values[BY_GROUP], group), bytes & nibble);
        __m256i lengths = look_up(tables->lengths[NEAR_ZERO], low) |
                          look_up(tables->lengths[NEAR_256], high) |
                          look_up(tables->lengths[BY_GROUP], group);
        __m256i fours = _mm256_madd_epi16(_mm256_maddubs_epi16(lengths, _mm256_set1_epi8(1)),
                                          _mm256_set1_epi16(1));
        __m256i eights = _mm256_sad_epu8(lengths, zero);
        if (!_mm256_movemask_epi8(_mm256_cmpgt_epi32(fours, _mm256_set1_epi32(32)) |
                                  _mm256_cmpgt_epi32(eights, _mm256_set1_epi32(MAX_BITS)))) {
            __m256i joined = join_four(values, lengths, 4);
            __m256i front = _mm256_sllv_epi64(_mm256_blend_epi32(joined, zero, 0xAA),
                                              _mm256_srli_epi64(fours, 32));
            save_as_deflate(words + made, front | _mm256_srli_epi64(joined, 32), eights);
            save(counts + made, eights), made += 4;
            continue;
        }
        UNROLL for (int half = 0; half < 2; half++, made += 4) {
            __m256i bits = widened(fours, half);
            __m256i joined = join_four(widened(values, half), widened(lengths, half), 8);
            save_as_deflate(words + made, joined, bits), save(counts + made, bits);
        }
    }
    return made;
}

AVX2 size_t pack_most_avx2(const uint8_t *in, size_t count, const uint32_t *codes,
                           const uint32_t *lengths, Writer *shared) {
    enum { AT_ONCE = 64 };
    _Alignas(32) uint64_t words[8 * AT_ONCE], counts[8 * AT_ONCE];
    Tables tables;
    if (!tabulate(codes, lengths, &tables)) return 0;
    Writer writer = *shared;
    size_t done = 0;
    for (size_t vectors; (vectors = MIN((count - done) / 32, AT_ONCE)); done += 32 * vectors) {
        size_t made = to_words(&tables, in + done, vectors, words, counts);
        for (size_t n = 0; n < made; n += 4) {
            UNROLL
            for (int k = 0; k < 4; k++)
                put(&writer, (Bits){words[n + k], counts[n + k]});
        }
    }
    *shared = writer;
    return done;
}
#endif
