/* Any bytes as a header and a scan. Besides the sanitizers, three things must hold: the lanes give
 * the serial decoder's verdict and coefficients, and every instruction set gives the same pixels. */
#include <assert.h>
#include <stdlib.h>

#include "../../kernels/jpeg/jpeg.h"

enum { MOST_BLOCKS = 40000 };

static bool decode_serially(const Header *header, const Layout *layout, const uint8_t *data,
                            size_t size, int16_t *out) {
    static Codes codes;
    ptrdiff_t count = (layout->mcus + layout->interval - 1) / layout->interval;
    uint8_t *bytes = calloc(1, size + MOST_BLOCK_BYTES + 16);
    uint32_t *ends = malloc((size_t)count * sizeof *ends);
    bool sound = build_codes(header, &codes) && unstuff_all(data, size, bytes, size, ends, count);
    for (ptrdiff_t n = 0, mcu = 0; sound && n < count; n++) {
        size_t bit = n ? 8 * (size_t)ends[n - 1] : 0;
        int16_t dc[MOST_COMPONENTS] = {0};
        for (; sound && mcu < MIN((n + 1) * layout->interval, layout->mcus); mcu++)
            for (int b = 0; sound && b < layout->blocks; b++, out += 64) {
                int c = layout->component[b];
                sound = decode_block(&codes, c, bytes, &bit, out) != HAS_INVALID_CODE &&
                        bit <= 8 * (size_t)ends[n];
                out[0] = dc[c] += out[0];
            }
        sound = sound && ends[n] - (bit + 7) / 8 <= (n + 1 == count ? MOST_SPARE_BYTES : 0);
    }
    free(bytes), free(ends);
    return sound;
}

static bool is_usual(const Header *header) {
    for (int c = 0; c < header->component_count; c++)
        if (MAX(header->components[c].across, header->components[c].down) >
            (c || header->component_count == 1 ? 1 : 2))
            return false;
    return header->component_count % 2;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Header header;
    Layout layout;
    Survey found;
    if (size <= sizeof header) return 0;
    memcpy(&header, data, sizeof header);
    data += sizeof header, size -= sizeof header;
    if (!lay_out(&header, &layout) || layout.mcus * layout.blocks > MOST_BLOCKS) return 0;
    double detail[3];
    survey(&header, data, size, &found);
    sample_detail(&header, data, size, detail, 3);

    int shrink = header.shrink = 2 << (unsigned)header.shrink / 4 % 3;
    size_t bytes = (size_t)((header.width + shrink - 1) / shrink * header.component_count) *
                   (size_t)((header.height + shrink - 1) / shrink);
    uint8_t *best = malloc(bytes), *portable = malloc(bytes);
    bool sound = decode_pixels(&header, data, size, best, best_isa()) == DONE;
    if (sound) {
        assert(decode_pixels(&header, data, size, portable, ISA_PORTABLE) == DONE);
        assert(!memcmp(best, portable, bytes));
    }
    free(best), free(portable);

    bytes = (size_t)(layout.mcus * layout.blocks) * 64 * sizeof(int16_t);
    int16_t *lanes = malloc(bytes), *serial = malloc(bytes);
    assert(sound == (is_usual(&header) && decode_serially(&header, &layout, data, size, serial)));
    if (sound) {
        header.shrink = 1;
        assert(decode_coefficients(&header, data, size, lanes, best_isa()) == DONE);
        assert(!memcmp(lanes, serial, bytes));
    }
    free(lanes), free(serial);
    return 0;
}
