/* Samples how much fine detail a scan holds, without decoding it: a decoder that starts anywhere
 * soon falls into step. */
#include <stdlib.h>

#include "jpeg.h"

enum { SAMPLE_BYTES = 768, WARM_UP_BYTES = 320 };

/* For each byte, the energy of brightness in the frequencies that halving drops. */
static double sample(const Header *header, const Layout *layout, const Codes *codes, Input input) {
    uint8_t data[SAMPLE_BYTES + MOST_BLOCKS_IN_MCU * MOST_BLOCK_BYTES + 16] = {0};
    size_t filled = unstuff(&input, data, SAMPLE_BYTES), trusted = 8 * WARM_UP_BYTES;
    if (input.marker >= FIRST_RESTART && input.marker < FIRST_RESTART + 8) {
        input.marker = NO_MARKER_YET;
        filled = unstuff(&input, data, SAMPLE_BYTES - WARM_UP_BYTES), trusted = 0;
    }
    const int16_t *quantisers = header->components[0].quantisers;
    double energy = 0, bits = 0;
    for (size_t bit = 0; bit < 8 * filled;) {
        size_t start = bit;
        double own = 0;
        for (int b = 0; b < layout->blocks; b++) {
            int16_t block[64];
            decode_block(codes, layout->component[b], data, &bit, block);
            if (start < trusted || layout->component[b]) continue;
            float values[64], all = 0;
            for (int i = 0; i < 64; i++) values[i] = (float)(block[i] * quantisers[i]);
            for (int v = 0; v < 4; v++)
                for (int u = 0; u < 4; u++) values[ZIGZAG[v][u]] = 0;
            for (int i = 10; i < 64; i++) all += values[i] * values[i];
            own += all;
        }
        if (start >= trusted && bit <= 8 * filled) energy += own, bits += (double)(bit - start);
    }
    return bits ? 8 * energy / bits : 0;
}

Outcome sample_detail(const Header *header, const uint8_t *data, size_t size, double *samples,
                      size_t count) {
    Layout layout;
    Codes *codes = malloc(sizeof *codes);
    if (!codes) return NO_MEMORY;
    bool sound = lay_out(header, &layout) && build_codes(header, codes);
    for (size_t i = 0; sound && i < count; i++) {
        const uint8_t *start = data + size / count * i + size / count / 2;
        samples[i] = sample(header, &layout, codes, (Input){start, data + size, NO_MARKER_YET});
    }
    free(codes);
    return sound ? DONE : ANOMALY;
}
