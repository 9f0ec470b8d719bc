/* Chooses and applies each row's filter. Every loop works on bytes alone, so that compilers
 * vectorise it at full width for AVX2, SSE2 or NEON. */
#include <stdlib.h>

#include "png.h"

/* GCC sums magnitudes with one SAD instruction, but only if it cannot see that this value is 0. */
static volatile uint8_t hidden_zero;

INLINE void add_costs(int *cost, const uint8_t *row, const uint8_t *above, ptrdiff_t from,
                      ptrdiff_t count, int step, uint8_t zero) {
    row += from, above += from;
    for (ptrdiff_t i = 0; i < count; i++)
        for (int filter = SUB; filter <= PAETH; filter++) {
            uint8_t residue = row[i] - prediction(filter, row[i - step], above[i], above[i - step]);
            cost[filter] += abs(least(residue, (uint8_t)-residue) - zero);
        }
}

INLINE int best_filter(const Rows *rows, const uint8_t *row, const uint8_t *above, int choice) {
    ptrdiff_t bytes = rows->bytes, at = rows->step;
    if (!memcmp(row, above, (size_t)bytes)) return UP;
    int cost[PAETH + 1] = {0};
    uint8_t zero = hidden_zero;
    if (choice == BY_SAMPLE)
        for (; at + SAMPLE_PERIOD <= bytes; at += SAMPLE_PERIOD)
            add_costs(cost, row, above, at, SAMPLE_BYTES, rows->step, zero);
    ptrdiff_t rest = choice == BY_SAMPLE ? MIN(bytes - at, SAMPLE_BYTES) : bytes - at;
    add_costs(cost, row, above, at, rest, rows->step, zero);
    int best = UP;
    for (int filter = SUB; filter <= PAETH; filter++)
        if (cost[filter] < cost[best]) best = filter;
    return best;
}

INLINE void apply(int filter, const Rows *rows, const uint8_t *restrict row,
                  const uint8_t *restrict above, uint8_t *restrict out) {
    ptrdiff_t bytes = rows->bytes, step = rows->step;
    for (ptrdiff_t i = 0; i < step; i++) out[i] = row[i] - prediction(filter, 0, above[i], 0);
    for (ptrdiff_t i = step; i < bytes; i++)
        out[i] = row[i] - prediction(filter, row[i - step], above[i], above[i - step]);
}

INLINE void filter_band(const Rows *rows, int choice) {
    const uint8_t *above = rows->above, *row = rows->in;
    uint8_t *out = rows->out;
    for (ptrdiff_t y = 0; y < rows->count; y++) {
        /* Sampling a row jumps through it, which the hardware does not fetch ahead for. */
        for (ptrdiff_t at = 0; choice == BY_SAMPLE && at < rows->bytes; at += 64)
            __builtin_prefetch(row + rows->bytes + at, 0, 2);
        out[0] = choice == UNFILTERED ? NONE : (uint8_t)best_filter(rows, row, above, choice);
        switch (out[0]) {
        case SUB: apply(SUB, rows, row, above, out + 1); break;
        case UP: apply(UP, rows, row, above, out + 1); break;
        case AVERAGE: apply(AVERAGE, rows, row, above, out + 1); break;
        case PAETH: apply(PAETH, rows, row, above, out + 1); break;
        default: memcpy(out + 1, row, (size_t)rows->bytes);
        }
        above = row, row += rows->bytes, out += 1 + rows->bytes;
    }
}

#ifdef HAVE_AVX2
AVX2 static void filter_avx2(const Rows *rows, int choice) { filter_band(rows, choice); }
#else
#define filter_avx2 filter_band
#endif

void filter_rows(const Rows *rows, int choice, Isa isa) {
    if (isa == ISA_AVX2)
        filter_avx2(rows, choice);
    else
        filter_band(rows, choice);
}
