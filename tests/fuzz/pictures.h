/* What the two JPEG targets share. */
#include <assert.h>
#include <stdlib.h>

#include "../../kernels/jpeg/jpeg.h"

enum { MAX_BLOCKS = 40000 };

/* In the header's window; by `choice`, whole, averaged or in some rows. Every instruction set
 * must give the same verdict and pixels. */
static bool decodes_alike(const Header *header, Coded coded, unsigned choice) {
    int box = header->shrink == 1 && choice % 3 == 1 ? 2 << choice / 3 % 3 : 1;
    int shrink = header->shrink * box;
    Canvas canvas = {NULL, NULL, (header->right + shrink - 1) / shrink - header->left / shrink,
                     (header->bottom + shrink - 1) / shrink - header->top / shrink, box};
    int32_t *rows = malloc((size_t)canvas.height * sizeof *rows), count = 0;
    if (header->shrink == 1 && choice % 3 == 2) {
        for (int32_t y = 0; y < canvas.height; y += 1 + (y + (int)(choice % 64)) % 23) rows[count++] = y;
        canvas.rows = rows, canvas.height = count;
    }
    assert(fits(header, &canvas));
    size_t bytes = (size_t)(canvas.width * canvas.height * header->component_count);
    uint8_t *best = canvas.pixels = malloc(bytes);
    bool sound = decode_pixels(header, &coded, &canvas, best_isa()) == DONE;
    uint8_t *portable = canvas.pixels = malloc(bytes);
    if (sound) {
        assert(decode_pixels(header, &coded, &canvas, ISA_PORTABLE) == DONE);
        assert(!memcmp(best, portable, bytes));
    }
    free(best), free(portable), free(rows);
    return sound;
}
