/* Any bytes as a header and a scan. Besides the sanitizers, three things must hold: the lanes give
 * the serial decoder's verdict and coefficients, and every instruction set gives the same pixels. */
#include "pictures.h"

static bool decode_serially(const Header *header, const Layout *layout, const uint8_t *data,
                            size_t size, int16_t *out) {
    static Codes codes;
    ptrdiff_t count = (layout->mcus + layout->interval - 1) / layout->interval;
    uint8_t *bytes = calloc(1, size + MAX_BLOCK_BYTES + 16);
    uint32_t *ends = malloc((size_t)count * sizeof *ends);
    bool sound = build_codes(header, &codes) && unstuff_all(data, size, bytes, size, ends, count);
    for (ptrdiff_t n = 0, mcu = 0; sound && n < count; n++) {
        size_t bit = n ? 8 * (size_t)ends[n - 1] : 0;
        int16_t dc[MAX_COMPONENTS] = {0};
        for (; sound && mcu < MIN((n + 1) * layout->interval, layout->mcus); mcu++)
            for (int b = 0; sound && b < layout->blocks; b++, out += 64) {
                int c = layout->component[b];
                sound = decode_block(&codes, c, bytes, &bit, out) != HAS_INVALID_CODE &&
                        bit <= 8 * (size_t)ends[n];
                out[0] = dc[c] += out[0];
            }
        sound = sound && ends[n] - (bit + 7) / 8 <= (n + 1 == count ? MAX_SPARE_BYTES : 0);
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
    if (!lay_out(&header, &layout) || layout.mcus * layout.blocks > MAX_BLOCKS) return 0;
    Detail detail[3];
    survey(&header, data, size, &found);
    sample_detail(&header, data, size, detail, 3);
    assert(find_marker(data, size) <= size);

    unsigned choice = (unsigned)header.shrink;
    header.shrink = 1 << choice % 4;
    bool has_pixels = decodes_alike(&header, (Coded){.data = data, .size = size}, choice / 4);

    size_t bytes = (size_t)(layout.mcus * layout.blocks) * 64 * sizeof(int16_t);
    int16_t *lanes = malloc(bytes), *serial = malloc(bytes);
    bool sound = is_usual(&header) && decode_serially(&header, &layout, data, size, serial);
    /* At full size, levels out of range are an anomaly too. */
    assert(has_pixels == sound || (sound && header.shrink == 1));
    if (sound) {
        header.shrink = 1;
        assert(decode_coefficients(&header, data, size, lanes, best_isa()) == DONE);
        assert(!memcmp(lanes, serial, bytes));
    }
    free(lanes), free(serial);
    return 0;
}
