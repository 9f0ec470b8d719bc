/* Rounds weights to integers, as `quantise_in_numpy` in taps.py does, for every new size. */
#include <math.h>

#include "resample.h"

Quantised quantise(const double *reals, ptrdiff_t width, ptrdiff_t target, int precision,
                   int32_t *rows, int32_t *leading) {
    /* Adding this rounds to an integer, and leaves it in the low bits. */
    const double scale = (double)(1 << precision), rounder = 0x1.8p52;
    Quantised result = {0, 1};
    for (ptrdiff_t d = 0; d < target; d++, rows += width) {
        double total = 0, error = 0;
        int32_t before = 0;
        for (ptrdiff_t tap = 0; tap < width; tap++) {
            double weight = reals[tap * target + d] * scale, rounded = (total += weight) + rounder;
            int64_t bits;
            memcpy(&bits, &rounded, sizeof bits);
            int32_t reached = tap + 1 < width ? (int32_t)bits : 1 << precision;
            rows[tap] = reached - before, before = reached;
            error += fabs(weight - rows[tap]);
        }
        ptrdiff_t first = 0, end = width;
        while (!rows[first]) first++; /* the weights sum to one, so not all are zero */
        while (!rows[end - 1]) end--;
        leading[d] = (int32_t)first;
        result = (Quantised){MAX(result.error, error), MAX(result.count, end - first)};
    }
    return result;
}
