/* Writes each byte's Huffman code. Four codes and the waiting bits fit one 64-bit store. */
#include "png.h"

size_t pack_literals(const uint8_t *in, size_t count, const uint32_t *codes,
                     const uint32_t *lengths, Bits *waiting, uint8_t *start, Isa isa) {
    Writer writer = {*waiting, start};
    size_t i = 0;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) i = pack_most_avx2(in, count, codes, lengths, &writer);
#else
    (void)isa;
#endif
    Writer own = writer; /* no pointer is taken to this copy, so it stays in registers */
    for (; i + 4 <= count; i += 4) {
        Bits four = {codes[in[i]], lengths[in[i]]};
        UNROLL for (int k = 1; k < 4; k++) {
            four.value |= (uint64_t)codes[in[i + k]] << four.count;
            four.count += lengths[in[i + k]];
        }
        put(&own, four);
    }
    for (; i < count; i++) put(&own, (Bits){codes[in[i]], lengths[in[i]]});
    *waiting = own.bits;
    return (size_t)(own.out - start);
}
