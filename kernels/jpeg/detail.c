/* Samples how much fine detail a scan holds, without decoding it: a decoder that starts anywhere
 * soon falls into step. */
#include <stdlib.h>

#include "jpeg.h"

enum { SAMPLE_BYTES = 768, WARM_UP_BYTES = 320 };

static double energy_of(const int16_t *block, const int16_t *quantisers, int component) {
    float values[64], all = 0;
    for (int i = 0; i < 64; i++) values[i] = (float)(block[i] * quantisers[i]);
    for (int i = 0; !component && i < 16; i++) values[ZIGZAG[i / 4][i % 4]] = 0;
    for (int i = FIRST_FINE_COLOUR; i < 64; i++) all += values[i] * values[i];
    return all;
}

static void sample(const Header *header, const Layout *layout, const Codes *codes, Input input,
                   Detail result) {
    uint8_t data[SAMPLE_BYTES + MAX_BLOCKS_IN_MCU * MAX_BLOCK_BYTES + 16] = {0};
    size_t filled = unstuff(&input, data, SAMPLE_BYTES), trusted = 8 * WARM_UP_BYTES;
    if (input.marker >= FIRST_RESTART && input.marker < FIRST_RESTART + 8) {
        input.marker = NO_MARKER_YET;
        filled = unstuff(&input, data, SAMPLE_BYTES - WARM_UP_BYTES), trusted = 0;
    }
    Detail energy = {0};
    double bits = 0;
    for (size_t bit = 0; bit < 8 * filled;) {
        size_t start = bit;
        Detail own = {0};
        for (int b = 0; b < layout->blocks; b++) {
            int16_t block[64];
            int c = layout->component[b];
            decode_block(codes, c, data, &bit, block);
            if (start >= trusted)
                own[c > 0] += energy_of(block, header->components[c].quantisers, c);
        }
        if (start < trusted || bit > 8 * filled) continue;
        energy[BRIGHTNESS] += own[BRIGHTNESS], energy[COLOUR] += own[COLOUR];
        bits += (double)(bit - start);
    }
    for (int i = 0; i < 2; i++) result[i] = bits ? 8 * energy[i] / bits : 0;
}

Outcome sample_detail(const Header *header, const uint8_t *data, size_t size, Detail *samples,
                      size_t count) {
    Layout layout;
    Codes *codes = malloc(sizeof *codes);
    if (!codes) return NO_MEMORY;
    bool sound = lay_out(header, &layout) && build_codes(header, codes);
    for (size_t i = 0; sound && i < count; i++) {
        const uint8_t *start = data + size / count * i + size / count / 2;
        sample(header, &layout, codes, (Input){start, data + size, NO_MARKER_YET}, samples[i]);
    }
    free(codes);
    return sound ? DONE : ANOMALY;
}
