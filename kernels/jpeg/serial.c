/* The entropy-coded data, one symbol after another. */
#include <stdlib.h>

#include "jpeg.h"

size_t unstuff(Input *input, uint8_t *out, size_t room) {
    const uint8_t *next = input->next, *end = input->end;
    size_t written = 0;
    while (input->marker == NO_MARKER_YET && written < room) {
        size_t most = MIN((size_t)(end - next), room - written);
        const uint8_t *escape = memchr(next, 0xFF, most);
        size_t plain = escape ? (size_t)(escape - next) : most;
        memcpy(out + written, next, plain);
        written += plain, next += plain;
        while (escape && next < end && *next == 0xFF) next++;
        if (next == end)
            input->marker = NO_MORE_DATA;
        else if (escape && *next++)
            input->marker = next[-1];
        else if (escape)
            out[written++] = 0xFF;
    }
    input->next = next;
    return written;
}

size_t find_marker(const uint8_t *data, size_t size) {
    for (size_t at = 0; at + 1 < size; at++) {
        if (data[at] != 0xFF) {
            const uint8_t *escape = memchr(data + at, 0xFF, size - 1 - at);
            if (!escape) break;
            at = (size_t)(escape - data);
        }
        int kind = data[at + 1];
        if (kind >= 0xC0 && kind < 0xFF && (kind < FIRST_RESTART || kind >= END_OF_IMAGE))
            return at;
    }
    return size;
}

bool unstuff_all(const uint8_t *data, size_t size, uint8_t *out, size_t room, uint32_t *ends,
                 ptrdiff_t count) {
    Input input = {data, data + size, NO_MARKER_YET};
    size_t filled = 0;
    for (ptrdiff_t number = 0; number < count; number++) {
        if (number && !restart(&input, number - 1)) return false;
        filled += unstuff(&input, out + filled, room - filled);
        ends[number] = (uint32_t)filled;
    }
    return input.marker == END_OF_IMAGE;
}

Verdict decode_block(const Codes *codes, int component, const uint8_t *data, size_t *bit,
                     int16_t block[64]) {
    memset(block, 0, 64 * sizeof *block);
    for (int done = 0; done < 64;) {
        uint64_t word = peek(data, *bit);
        const Entry *table = codes->entries + codes->start[component][done ? AC : DC];
        const Entry *entry = table + (word >> (64 - FIRST_BITS));
        if (!entry->bits) entry = second_entry(codes, entry, word);
        *bit += entry->bits;
        if (entry->advance == INVALID) return HAS_INVALID_CODE;
        done += entry->advance;
        /* libjpeg, too, puts a coefficient that lies beyond the block in its last place. */
        block[MIN(done, 64) - 1] = (int16_t)(entry->bias + (word >> (64 - entry->bits)));
        if (done > 64 && entry->advance != END_OF_BLOCK) return RUNS_PAST_ITS_END;
    }
    return SOUND;
}

enum { WINDOW_BYTES = 32 << 10, MARGIN = MAX_BLOCK_BYTES + 16 };

typedef struct {
    Input input;
    size_t filled, bit;
    uint8_t data[WINDOW_BYTES + MARGIN];
} Window;

/* Keeps a whole block ahead, or else the end of the stretch with zeros behind it. */
static void top_up(Window *window) {
    size_t used = window->bit / 8;
    if (window->input.marker != NO_MARKER_YET || window->filled - used >= MARGIN) return;
    window->filled -= used, window->bit %= 8;
    memmove(window->data, window->data + used, window->filled);
    window->filled +=
        unstuff(&window->input, window->data + window->filled, WINDOW_BYTES - window->filled);
    memset(window->data + window->filled, 0, MARGIN);
}

/* Returns whether every MCU that is due in the stretch was complete. */
static bool survey_stretch(const Layout *layout, const Codes *codes, Window *window,
                           Survey *result) {
    int16_t block[64];
    for (ptrdiff_t end = MIN(result->mcus + layout->interval, layout->mcus); result->mcus < end;
         result->mcus++)
        for (int b = 0; b < layout->blocks; b++) {
            top_up(window);
            Verdict verdict =
                decode_block(codes, layout->component[b], window->data, &window->bit, block);
            result->ran_out = window->bit > 8 * window->filled;
            if (verdict != SOUND || result->ran_out) return false;
        }
    return true;
}

static void survey_all(const Layout *layout, const Codes *codes, Window *window, Survey *result) {
    const uint8_t *start = window->input.next;
    for (ptrdiff_t number = 0;; number++) {
        window->filled = window->bit = 0;
        bool whole = survey_stretch(layout, codes, window, result);
        size_t spare = whole ? window->filled - (window->bit + 7) / 8 : 0;
        while (window->input.marker == NO_MARKER_YET)
            spare += unstuff(&window->input, window->data, WINDOW_BYTES);
        result->end = window->input.next - start - (window->input.marker == NO_MORE_DATA ? 0 : 2);
        if (result->mcus == layout->mcus) result->spare = (ptrdiff_t)spare;
        if (!whole || result->mcus == layout->mcus) return;
        if (!restart(&window->input, number)) {
            result->ran_out = true;
            return;
        }
    }
}

Outcome survey(const Header *header, const uint8_t *data, size_t size, Survey *result) {
    Layout layout;
    Codes *codes = malloc(sizeof *codes);
    Window *window = malloc(sizeof *window);
    Outcome outcome = codes && window ? ANOMALY : NO_MEMORY;
    if (outcome == ANOMALY && lay_out(header, &layout) && build_codes(header, codes)) {
        window->input = (Input){data, data + size, NO_MARKER_YET};
        *result = (Survey){0};
        survey_all(&layout, codes, window, result);
        outcome = DONE;
    }
    free(codes);
    free(window);
    return outcome;
}
