/* A code stands for bytes that were written before, so decoding it is a single copy. */
#include "lzw.h"

#include <stdlib.h>

enum { MAX_BITS = 12, MAX_CODES = 1 << MAX_BITS, CHUNK = 16 };

typedef struct {
    const uint8_t *start;
    size_t length;
} Phrase;

/* Precondition: the code lies within the data. */
INLINE unsigned code_at(const uint8_t *data, size_t size, size_t bit, unsigned width,
                        bool is_tiff) {
    uint8_t bytes[4] = {0};
    if (__builtin_expect(bit / 8 + 4 <= size, 1))
        memcpy(bytes, data + bit / 8, 4);
    else
        memcpy(bytes, data + bit / 8, size - bit / 8);
    uint32_t word = bytes[0] | bytes[1] << 8 | bytes[2] << 16 | (uint32_t)bytes[3] << 24;
    return is_tiff ? __builtin_bswap32(word) << bit % 8 >> (32 - width)
                   : word >> bit % 8 & ((1u << width) - 1);
}

INLINE bool expand(const uint8_t *data, size_t size, unsigned literal_bits, bool is_tiff,
                   uint8_t *out, size_t count) {
    const unsigned clear = 1u << literal_bits;
    uint8_t literals[256 + CHUNK] = {0}, *const end = out + count;
    Phrase phrases[MAX_CODES];
    for (unsigned i = 0; i < clear; i++)
        literals[i] = (uint8_t)i, phrases[i] = (Phrase){literals + i, 1};
    unsigned known = clear + 2, width = literal_bits + 1;
    for (size_t bit = 0; out < end;) {
        if (bit + width > 8 * size) return false;
        unsigned code = code_at(data, size, bit, width, is_tiff);
        bit += width;
        if (__builtin_expect(code - clear < 2 || code >= known, 0)) {
            if (code != clear) return false;
            known = clear + 2, width = literal_bits + 1;
            continue;
        }
        Phrase phrase = phrases[code];
        if (__builtin_expect(phrase.length + CHUNK <= (size_t)(end - out), 1)) {
            size_t done = 0;
            do memmove(out + done, phrase.start + done, CHUNK);
            while ((done += CHUNK) < phrase.length);
            /* The newest phrase ends with its own first byte, which is there only now. */
            if (code + 1 == known) out[phrase.length - 1] = phrase.start[phrase.length - 1];
        } else {
            phrase.length = MIN(phrase.length, (size_t)(end - out));
            for (size_t i = 0; i < phrase.length; i++) out[i] = phrase.start[i];
        }
        if (known < MAX_CODES) {
            /* TIFF widens its codes one code earlier than GIF does. */
            width += known + is_tiff == 1u << width && width < MAX_BITS;
            phrases[known++] = (Phrase){out, phrase.length + 1};
        }
        out += phrase.length;
    }
    return true;
}

bool read_gif_frame(const uint8_t *data, size_t size, uint8_t *out, size_t count) {
    if (!size || data[0] < 2 || data[0] > 8) return false;
    size_t end = 1, filled = 0;
    while (end < size && data[end]) end += 1u + data[end];
    uint8_t *joined = end < size ? malloc(end) : NULL;
    if (!joined) return false;
    for (size_t at = 1; at < end; filled += data[at], at += 1u + data[at])
        memcpy(joined + filled, data + at + 1, data[at]);
    bool sound = expand(joined, filled, data[0], false, out, count);
    free(joined);
    return sound;
}

INLINE void add_up(uint8_t *row, size_t bytes, size_t step) {
    uint8_t sums[4] = {0};
    for (size_t i = 0; i + step <= bytes; i += step) {
        UNROLL
        for (size_t c = 0; c < step; c++)
            row[i + c] = sums[c] = (uint8_t)(sums[c] + row[i + c]);
    }
}

bool read_tiff_strip(const uint8_t *data, size_t size, uint8_t *out, size_t rows, size_t row_bytes,
                     size_t step) {
    /* TIFF's obsolete LZW has the opposite bit order, so it lacks this leading clear code. */
    if (step > 4 || !size || data[0] != 0x80 || !expand(data, size, 8, true, out, rows * row_bytes))
        return false;
    for (; step && rows; rows--, out += row_bytes)
        step == 1   ? add_up(out, row_bytes, 1)
        : step == 2 ? add_up(out, row_bytes, 2)
        : step == 3 ? add_up(out, row_bytes, 3)
                    : add_up(out, row_bytes, 4);
    return true;
}
