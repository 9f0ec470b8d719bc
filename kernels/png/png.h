/* PNG's work on rows. reference.py defines what each function gives. */
#ifndef FOURTAP_PNG_H
#define FOURTAP_PNG_H

#include "../simd.h"

enum { NONE, SUB, UP, AVERAGE, PAETH };

/* How a row's filter is chosen: not at all, from all of its bytes, or from a sample of them. */
enum { UNFILTERED, THOROUGHLY, BY_SAMPLE };
enum { SAMPLE_BYTES = 64, SAMPLE_PERIOD = 256 };

enum { LONGEST_CODE = 14, SYMBOLS = 257, GROUP = 16 };

typedef struct {
    const uint8_t *above; /* the row before the first; zeros at the top of an image */
    const uint8_t *in;
    uint8_t *out;
    ptrdiff_t count;
    ptrdiff_t bytes; /* of a row's pixels, without the filter's number */
    int step;        /* bytes from a pixel to the next: 1 to 8, and at most `bytes` */
} Rows;

/* Bits that wait for a whole byte; the earliest is the lowest. */
typedef struct {
    uint64_t value, count;
} Bits;

typedef struct {
    Bits bits;
    uint8_t *out;
} Writer;

void filter_rows(const Rows *rows, int choice, Isa isa);

/* False if a row names no filter. */
bool unfilter_rows(const Rows *rows, Isa isa);

/* Fills SYMBOLS codes and lengths, and gives the bits that the sample takes under them.
 * Precondition: `size` fits 32 bits. */
uint64_t build_code(const uint8_t *sample, size_t size, uint32_t *codes, uint32_t *lengths);

/* Returns the bytes written. Preconditions: no code is longer than LONGEST_CODE, fewer than 8 bits
 * wait, and `out` has room for 2 * count + 8 bytes. */
size_t pack_literals(const uint8_t *in, size_t count, const uint32_t *codes,
                     const uint32_t *lengths, Bits *waiting, uint8_t *out, Isa isa);

#ifdef HAVE_AVX2
/* Returns how many of the bytes it packed: whole vectors, and none under a code without groups. */
size_t pack_most_avx2(const uint8_t *in, size_t count, const uint32_t *codes,
                      const uint32_t *lengths, Writer *writer);
#endif

/* Precondition: at most 56 bits, and room for 8 bytes. */
INLINE void put(Writer *writer, Bits more) {
    uint64_t word = writer->bits.value | more.value << writer->bits.count;
    uint64_t count = writer->bits.count + more.count;
    writer->bits = (Bits){word >> (count & 56), count & 7};
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    memcpy(writer->out, &word, sizeof word);
    writer->out += count >> 3;
}

/* The low `length` bits, up to 16. Deflate sends a code's highest bit first. */
INLINE uint32_t reversed(uint32_t code, uint32_t length) {
    code = (code & 0x5555) << 1 | (code >> 1 & 0x5555);
    code = (code & 0x3333) << 2 | (code >> 2 & 0x3333);
    code = (code & 0x0F0F) << 4 | (code >> 4 & 0x0F0F);
    return ((code & 0xFF) << 8 | code >> 8) >> (16 - length);
}

INLINE uint8_t least(uint8_t a, uint8_t b) { return a < b ? a : b; }
INLINE uint8_t most(uint8_t a, uint8_t b) { return a > b ? a : b; }

/* Paeth's choice without its 9-bit sums: the corner wins only from the middle third between
 * the two neighbours, and otherwise the neighbour farther from it does. */
INLINE uint8_t paeth(uint8_t left, uint8_t above, uint8_t corner) {
    uint8_t low = least(left, above), high = most(left, above);
    uint8_t over_low = most(corner, low) - low, under_high = high - least(corner, high);
    uint8_t choice = over_low <= (uint8_t)(under_high >> 1) ? high : corner;
    return under_high <= (uint8_t)(over_low >> 1) ? low : choice;
}

INLINE uint8_t prediction(int filter, uint8_t left, uint8_t above, uint8_t corner) {
    if (filter == SUB) return left;
    if (filter == UP) return above;
    if (filter == AVERAGE) return (uint8_t)((left & above) + ((left ^ above) >> 1));
    return paeth(left, above, corner);
}

#endif
