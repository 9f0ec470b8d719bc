/* What the two JPEG targets share. */
#include <assert.h>
#include <stdlib.h>

#include "../../kernels/jpeg/jpeg.h"

enum { MAX_BLOCKS = 40000 };

typedef struct {
    Progress progress;
    bool was_sent;
} Relay;

static bool receive(void *context, Progress *before) {
    Relay *relay = context;
    *before = relay->progress;
    return relay->was_sent;
}

static void send(void *context, const Progress *own) { *(Relay *)context = (Relay){*own, true}; }

/* Decodes the pieces one after another, and returns whether all of them succeeded. */
static bool decodes_in_pieces(const Header *header, Coded coded, const Canvas *canvas,
                              unsigned choice) {
    Layout layout;
    PieceStart starts[8];
    Relay relay = {0};
    lay_out(header, &layout);
    ptrdiff_t count =
        split_scan(header, &layout, coded.data, coded.size, starts, 2 + choice % 7, best_isa());
    for (ptrdiff_t i = 0; i < count; i++) {
        Piece piece = {starts + i, i + 1 < count ? starts + i + 1 : NULL, receive, send, &relay};
        coded.piece = &piece;
        if (decode_pixels(header, &coded, canvas, best_isa()) != DONE) return false;
    }
    return true;
}

/* In the header's window; by `choice`, whole, averaged or in some rows. Every instruction set
 * must give the same verdict and pixels, and so must pieces that succeed. */
static bool decodes_alike(const Header *header, Coded coded, unsigned choice) {
    int box = header->shrink == 1 && choice % 3 == 1 ? 2 << choice / 3 % 3 : 1;
    int shrink = header->shrink * box;
    Canvas canvas = {NULL, NULL, (header->right + shrink - 1) / shrink - header->left / shrink,
                     (header->bottom + shrink - 1) / shrink - header->top / shrink, box};
    int32_t *rows = malloc((size_t)canvas.height * sizeof *rows), count = 0;
    if (header->shrink == 1 && choice % 3 == 2) {
        for (int32_t y = 0; y < canvas.height; y += 1 + (y + (int)(choice % 64)) % 23)
            rows[count++] = y;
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
    if (!coded.passes) {
        for (size_t i = 0; sound && i < bytes; i++) portable[i] = (uint8_t)~best[i];
        if (decodes_in_pieces(header, coded, &canvas, choice))
            assert(sound && !memcmp(best, portable, bytes));
    }
    free(best), free(portable), free(rows);
    return sound;
}
