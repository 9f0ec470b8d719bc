/* Sums the squared differences between two rows of pixels. */
#ifndef FOURTAP_DIFFERENCES_H
#define FOURTAP_DIFFERENCES_H

#include "../simd.h"

/* The sum of a run this long fits 32 bits, which the compiler vectorises best. */
enum { MAX_SUMMED_BYTES = 32 << 10 };

static uint64_t packed_distance(const uint8_t *first, const uint8_t *second, ptrdiff_t count) {
    uint64_t total = 0;
    for (ptrdiff_t start = 0; start < count; start += MAX_SUMMED_BYTES) {
        int32_t sum = 0;
        for (ptrdiff_t i = start; i < MIN(count, start + MAX_SUMMED_BYTES); i++) {
            int16_t difference = (int16_t)(first[i] - second[i]);
            sum += difference * difference;
        }
        total += (uint64_t)sum;
    }
    return total;
}

/* A row's pixels lie `step` bytes apart, so it may be a column of the picture. */
static uint64_t squared_distance(const uint8_t *first, const uint8_t *second, ptrdiff_t step,
                                 ptrdiff_t pixels, ptrdiff_t channels) {
    if (step == channels) return packed_distance(first, second, pixels * channels);
    uint64_t total = 0;
    for (ptrdiff_t c = 0; c < channels; c++)
        for (ptrdiff_t i = 0; i < pixels; i++) {
            int difference = first[i * step + c] - second[i * step + c];
            total += (uint64_t)(difference * difference);
        }
    return total;
}

#endif
