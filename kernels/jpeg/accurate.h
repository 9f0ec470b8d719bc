/* Every instruction set shares this code for decoding at full size, which equals libjpeg's. */
#ifndef FOURTAP_ACCURATE_H
#define FOURTAP_ACCURATE_H

#include "jpeg.h"

enum { ACCURATE_FIRST_SHIFT = 11, ACCURATE_SECOND_SHIFT = 18 };
enum { MAX_COEFFICIENT = 1 << 14, MAX_LEVEL = 1 << 9 };

/* Loeffler's transform with 13-bit constants, multiplied out: what frequencies 2 and 6, and then
 * 1, 3, 5 and 7, give to the first samples. */
static const int16_t EVEN_FACTORS[2][2] = {{10703, 4433}, {4433, -10704}};
static const int16_t ODD_FACTORS[4][4] = {
    {11363, 9633, 6437, 2260},
    {9633, -2259, -11362, -6436},
    {6437, -11362, 2261, 9633},
    {2260, -6436, 9633, -11363},
};

/* Three parts of the nearest sample to one of the next, with the rounding alternating. */
INLINE void upsample_row(const Upsampling *row) {
    const uint8_t *restrict near = row->near, *restrict far = row->far;
    uint16_t *restrict sums = row->sums + 1;
    uint8_t *restrict out = row->out;
    const ptrdiff_t count = row->count;
    if (!row->halved_across) {
        const int half = 1 + row->is_odd_row;
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] = (uint8_t)((3 * near[i] + far[i] + half) >> 2);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) sums[i] = (uint16_t)(3 * near[i] + far[i]);
    sums[-1] = (uint16_t)(3 * near[row->before] + far[row->before]);
    sums[count] = (uint16_t)(3 * near[row->after] + far[row->after]);
    const uint16_t even = row->halved_down ? 8 : 4, odd = row->halved_down ? 7 : 8;
    for (ptrdiff_t i = 0; i < count; i++) {
        out[2 * i] = (uint8_t)((uint16_t)(3 * sums[i] + sums[i - 1] + even) >> 4);
        out[2 * i + 1] = (uint8_t)((uint16_t)(3 * sums[i] + sums[i + 1] + odd) >> 4);
    }
}

#endif
