/* Checks a header's sizes, and turns its Huffman tables into lookup tables. */
#include "jpeg.h"

enum { LARGEST_DC_SIZE = 11, LARGEST_AC_SIZE = 10, SIXTEEN_ZEROS = 0xF0 };
enum { FIRST_SIZE = 1 << FIRST_BITS, SECOND_SIZE = 1 << SECOND_BITS };

bool lay_out(const Header *header, Layout *layout) {
    if (header->width < 1 || header->width > 65535 || header->height < 1 ||
        header->height > 65535 || header->component_count < 1 ||
        header->component_count > MAX_COMPONENTS || header->restart_interval < 0 ||
        header->left < 0 || header->left >= header->right || header->right > header->width ||
        header->top < 0 || header->top >= header->bottom || header->bottom > header->height)
        return false;
    *layout = (Layout){.blocks = 0};
    for (int c = 0; c < header->component_count; c++) {
        int across = header->components[c].across, down = header->components[c].down;
        if (across < 1 || across > 4 || down < 1 || down > 4 ||
            layout->blocks + across * down > MAX_BLOCKS_IN_MCU)
            return false;
        memset(layout->component + layout->blocks, c, (size_t)(across * down));
        layout->blocks += across * down;
        layout->mcu_width = MAX(layout->mcu_width, 8 * across);
        layout->mcu_height = MAX(layout->mcu_height, 8 * down);
    }
    layout->columns = (header->width + layout->mcu_width - 1) / layout->mcu_width;
    layout->rows = (header->height + layout->mcu_height - 1) / layout->mcu_height;
    layout->mcus = layout->columns * layout->rows;
    layout->interval = header->restart_interval ? header->restart_interval : layout->mcus;
    layout->interval = MIN(layout->interval, layout->mcus);
    return true;
}

static void fill(Entry *entries, size_t count, Entry entry) {
    for (size_t i = 0; i < count; i++) entries[i] = entry;
}

/* Starts an empty table. Only second tables say INVALID, so the usual path need not check. */
static uint16_t add_second_table(Codes *codes) {
    fill(codes->entries + codes->used, SECOND_SIZE, (Entry){16, INVALID, 0});
    codes->used += SECOND_SIZE;
    return (uint16_t)(codes->used / SECOND_SIZE - 1);
}

/* Sets the entry of every word that starts with `prefix`. */
static void place(Codes *codes, Entry *first, uint16_t unused, uint32_t prefix, int length,
                  Entry entry) {
    if (length <= FIRST_BITS) {
        fill(first + (prefix << (FIRST_BITS - length)), (size_t)1 << (FIRST_BITS - length), entry);
        return;
    }
    int beyond = length - FIRST_BITS;
    Entry *parent = first + (prefix >> beyond);
    if (parent->bias == unused) parent->bias = add_second_table(codes);
    size_t index = (prefix << (SECOND_BITS - beyond)) % SECOND_SIZE;
    fill(codes->entries + parent->bias * SECOND_SIZE + index, (size_t)1 << (SECOND_BITS - beyond),
         entry);
}

/* `lengths` gets the length of the code behind each first entry. */
static bool build_table(Codes *codes, Entry *first, uint16_t unused, const HuffmanTable *table,
                        int kind, uint8_t *lengths) {
    fill(first, FIRST_SIZE, (Entry){0, 0, unused});
    uint32_t code = 0, index = 0;
    for (int length = 1; length <= 16; length++, code <<= 1)
        for (int n = 0; n < table->counts[length - 1]; n++, code++) {
            if (index == 256 || (code + 1) >> length) return false;
            int symbol = table->symbols[index++], size = kind == DC ? symbol : symbol % 16;
            int advance = kind == DC                        ? 1
                          : size || symbol == SIXTEEN_ZEROS ? 1 + symbol / 16
                                                            : END_OF_BLOCK;
            if (length <= FIRST_BITS)
                memset(lengths + (code << (FIRST_BITS - length)), length,
                       (size_t)1 << (FIRST_BITS - length));
            if (size > (kind == DC ? LARGEST_DC_SIZE : LARGEST_AC_SIZE)) continue;
            Entry entry = {(uint8_t)(length + size), (uint8_t)advance, (uint16_t)-(code << size)};
            if (size == 0) {
                place(codes, first, unused, code, length, entry);
                continue;
            }
            /* The bit after the code is the value's sign. */
            place(codes, first, unused, 2 * code + 1, length + 1, entry);
            entry.bias = (uint16_t)(entry.bias - (1u << size) + 1);
            place(codes, first, unused, 2 * code, length + 1, entry);
        }
    return true;
}

/* Each entry covers as many symbols as have their codes within its bits. */
static void build_skipping(Entry *skip, const Entry *ac, const uint8_t *lengths) {
    for (unsigned word = 0; word < FIRST_SIZE; word++) {
        Entry all = ac[word];
        while (all.bits && all.bits < FIRST_BITS && all.advance <= MAX_SKIPPED) {
            unsigned rest = (word << all.bits) % FIRST_SIZE;
            if (!ac[rest].bits || all.bits + lengths[rest] > FIRST_BITS) break;
            all.bits += ac[rest].bits, all.advance += ac[rest].advance;
        }
        skip[word] = all;
    }
}

bool build_codes(const Header *header, Codes *codes) {
    uint8_t lengths[FIRST_SIZE];
    int32_t next = 0;
    codes->used = header->component_count * KINDS * FIRST_SIZE;
    uint16_t unused = add_second_table(codes);
    for (int c = 0; c < header->component_count; c++) {
        const Component *own = header->components + c, *before = own - (c > 0);
        int32_t *start = codes->start[c];
        /* Shared tables leave more of the cache. */
        if (c && !memcmp(&own->dc, &before->dc, sizeof own->dc) &&
            !memcmp(&own->ac, &before->ac, sizeof own->ac)) {
            memcpy(start, codes->start[c - 1], sizeof codes->start[c]);
            continue;
        }
        for (int kind = 0; kind < KINDS; kind++, next += FIRST_SIZE) start[kind] = next;
        if (!build_table(codes, codes->entries + start[DC], unused, &own->dc, DC, lengths) ||
            !build_table(codes, codes->entries + start[AC], unused, &own->ac, AC, lengths))
            return false;
        build_skipping(codes->entries + start[SKIP], codes->entries + start[AC], lengths);
    }
    return true;
}

/* Symbol 0 is no difference, or the end of a block. */
static size_t bits_of_zero(const HuffmanTable *table) {
    const uint8_t *zero = memchr(table->symbols, 0, sizeof table->symbols);
    size_t length = 1;
    for (ptrdiff_t left = zero ? zero - table->symbols : 0; length < 16; length++)
        if ((left -= table->counts[length - 1]) < 0) break;
    return length;
}

size_t flat_mcu_bits(const Header *header, const Layout *layout) {
    size_t bits = 0;
    for (int b = 0; b < layout->blocks; b++) {
        const Component *own = header->components + layout->component[b];
        bits += bits_of_zero(&own->dc) + bits_of_zero(&own->ac);
    }
    return bits;
}
