/* The palette kernels. reference.py defines each. */
#ifndef FOURTAP_PALETTE_H
#define FOURTAP_PALETTE_H

#include "../simd.h"

enum { MAX_ENTRIES = 256 };

typedef uint8_t Colour[4];
typedef int64_t Sums[5];

typedef struct {
    const Colour *entries;
    ptrdiff_t count; /* from 1 to MAX_ENTRIES */
    Isa isa;
} Palette;

void nearest(const Colour *colours, ptrdiff_t count, const Palette *palette, uint8_t *indexes);

void gather(const Colour *colours, const int64_t *weights, ptrdiff_t count, const Palette *palette,
            Sums *sums);

/* Both functions return false if there is no memory. */
bool dither(const Colour *pixels, ptrdiff_t width, ptrdiff_t height, const Palette *palette,
            uint8_t *indexes);

/* Precondition: weights are positive, and `sums` has room for the first boxes. */
bool split(const Colour *colours, const int64_t *weights, ptrdiff_t count, ptrdiff_t opaque_from,
           Sums *sums, ptrdiff_t most);

#endif
