/* Any bytes as filtered rows. Every instruction set gives the same pixels, and filtering those
 * again loses nothing. Every instruction set also packs them alike. */
#include <assert.h>
#include <stdlib.h>

#include "../../kernels/png/png.h"

static void pack_both_ways(const uint8_t *data, size_t size) {
    uint32_t codes[SYMBOLS], lengths[SYMBOLS];
    build_code(data, size / 2, codes, lengths);
    uint8_t *best = malloc(2 * size + 8), *other = malloc(2 * size + 8);
    Bits left = {0, data[0] % 8}, also_left = left;
    size_t written = pack_literals(data, size, codes, lengths, &left, best, best_isa());
    assert(written == pack_literals(data, size, codes, lengths, &also_left, other, ISA_PORTABLE));
    assert(!memcmp(best, other, written) && !memcmp(&left, &also_left, sizeof left));
    free(best), free(other);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const int STEPS[] = {1, 2, 3, 4, 6, 8, 3, 4};
    if (size < 3) return 0;
    pack_both_ways(data, size);
    Rows rows = {.step = STEPS[data[0] % 8]};
    rows.bytes = (1 + data[1]) * rows.step;
    rows.count = (ptrdiff_t)(size - 3) / (1 + rows.bytes) - 1;
    if (rows.count < 1) return 0;
    /* Each buffer has just its own size, so that the sanitizer sees a byte too far. */
    size_t pixels = (size_t)(rows.count * rows.bytes), filtered = pixels + (size_t)rows.count;
    uint8_t *above = memcpy(malloc((size_t)rows.bytes), data + 3, (size_t)rows.bytes);
    uint8_t *in = memcpy(malloc(filtered), data + 4 + rows.bytes, filtered);
    uint8_t *best = malloc(pixels), *other = malloc(pixels);
    for (ptrdiff_t y = 0; data[2] && y < rows.count; y++) in[y * (1 + rows.bytes)] %= PAETH + 1;
    rows.above = above, rows.in = in, rows.out = best;
    if (unfilter_rows(&rows, best_isa())) {
        rows.out = other;
        assert(unfilter_rows(&rows, ISA_PORTABLE) && !memcmp(best, other, pixels));
        filter_rows(&(Rows){above, best, in, rows.count, rows.bytes, rows.step}, data[2] % 3,
                    best_isa());
        assert(unfilter_rows(&rows, best_isa()) && !memcmp(best, other, pixels));
    }
    free(above), free(in), free(best), free(other);
    return 0;
}
