/* Runs the C executor with no Python: plans on standard input, and pixels on standard output. */
#include <stdio.h>
#include <stdlib.h>

#include "resample.h"

static void *take(size_t bytes) {
    void *data = malloc(bytes);
    if (fread(data, 1, bytes, stdin) != bytes) exit(0);
    return data;
}

static int number(void) { return *(int32_t *)take(sizeof(int32_t)); }

static Taps taps(void) {
    int target = number(), count = number(), shift = number();
    int32_t *first = take(sizeof(int32_t) * target);
    return (Taps){first, take(sizeof(int32_t) * target * count), target, count, shift};
}

int main(void) {
    for (;;) {
        int32_t *head = take(8 * sizeof(int32_t)), height = head[0], width = head[1];
        Params params = {.source_width = width,
                         .channels = head[2],
                         .source_stride = width * head[2],
                         .vertical_first = head[3],
                         .copies = head[4],
                         .alpha = head[5],
                         .narrow = head[6]};
        if (head[7]) {
            params.to_linear = take(256 * sizeof(uint16_t));
            params.from_linear = take(LINEAR_WHITE + 1);
        }
        params.across = taps();
        params.down = taps();
        params.source = take(height * params.source_stride);
        size_t bytes = params.across.target * params.down.target * params.channels;
        params.result = malloc(bytes);
        if (!resample(&params, ISA_PORTABLE)) return 1;
        fwrite(params.result, 1, bytes, stdout);
    }
}
