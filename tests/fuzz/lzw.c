/* Any bytes as a kind, two sizes and a stream. A shorter output is the start of a longer one. */
#include <assert.h>
#include <stdlib.h>

#include "../../kernels/lzw/lzw.h"

static bool expand(const uint8_t *data, size_t size, uint8_t *out, size_t rows, size_t row_bytes) {
    return data[0] % 6 == 5
               ? read_gif_frame(data + 4, size - 4, out, rows * row_bytes)
               : read_tiff_strip(data + 4, size - 4, out, rows, row_bytes, data[0] % 6);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 4 || !data[1]) return 0;
    size_t rows = data[1], row_bytes = 1 + (data[2] % 32u << 8 | data[3]);
    uint8_t *all = malloc(rows * row_bytes), *first = malloc(row_bytes);
    if (expand(data, size, all, rows, row_bytes))
        assert(expand(data, size, first, 1, row_bytes) && !memcmp(all, first, row_bytes));
    free(all), free(first);
    return 0;
}
