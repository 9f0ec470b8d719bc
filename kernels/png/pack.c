/* Writes each byte's Huffman code. Four codes and the waiting bits fit one 64-bit store. */
#include "png.h"

INLINE uint8_t *flush(Bits *bits, uint8_t *out) {
    uint64_t word = bits->value;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    memcpy(out, &word, sizeof word);
    out += bits->count >> 3;
    bits->value >>= bits->count & 56;
    bits->count &= 7;
    return out;
}

INLINE size_t pack(const uint8_t *in, size_t count, const uint32_t *codes, const uint32_t *lengths,
                   Bits *waiting, uint8_t *start) {
    Bits bits = *waiting;
    uint8_t *out = start;
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        uint64_t four = codes[in[i]];
        uint32_t length = lengths[in[i]];
        UNROLL for (int k = 1; k < 4; k++) {
            four |= (uint64_t)codes[in[i + k]] << length;
            length += lengths[in[i + k]];
        }
        bits = (Bits){bits.value | four << bits.count, bits.count + length};
        out = flush(&bits, out);
    }
    for (; i < count; i++) {
        bits = (Bits){bits.value | (uint64_t)codes[in[i]] << bits.count, bits.count + lengths[in[i]]};
        out = flush(&bits, out);
    }
    *waiting = bits;
    return (size_t)(out - start);
}

#ifdef HAVE_AVX2
/* For BMI2's shifts, which take their count from any register. */
AVX2 static size_t pack_avx2(const uint8_t *in, size_t count, const uint32_t *codes,
                             const uint32_t *lengths, Bits *waiting, uint8_t *out) {
    return pack(in, count, codes, lengths, waiting, out);
}
#else
#define pack_avx2 pack
#endif

size_t pack_literals(const uint8_t *in, size_t count, const uint32_t *codes,
                     const uint32_t *lengths, Bits *waiting, uint8_t *out, Isa isa) {
    if (isa == ISA_AVX2) return pack_avx2(in, count, codes, lengths, waiting, out);
    return pack(in, count, codes, lengths, waiting, out);
}
