/* The nearest methods: whole pixels are copied, and a repeated row is copied from the last. */
#include <stdlib.h>

#include "resample.h"

INLINE void pick_from(const Params *params, const uint8_t *in, uint8_t *out, ptrdiff_t x,
                      int channels) {
    const int32_t *first = params->across.first;
    for (ptrdiff_t width = params->across.target; x < width; x++)
        memcpy(out + x * channels, in + (ptrdiff_t)first[x] * channels, (size_t)channels);
}

static void pick_portable(const Params *params, const uint8_t *in, uint8_t *out) {
    WITH_CHANNELS(params->channels, pick_from, params, in, out, 0)
}

#ifdef HAVE_AVX2
#include "avx2.h"

/* Precondition: four bytes can be read at every source pixel. */
AVX2 INLINE void pick_groups(const Params *params, const uint8_t *in, uint8_t *out, int channels) {
    const int32_t *first = params->across.first;
    ptrdiff_t x = 0;
    for (ptrdiff_t width = params->across.target; x + 8 <= width; x += 8)
        save_pixels(out + x * channels, gather(in, first + x, channels), channels);
    pick_from(params, in, out, x, channels);
}

AVX2 static void pick_avx2(const Params *params, const uint8_t *in, uint8_t *out) {
    WITH_CHANNELS(params->channels, pick_groups, params, in, out)
}

/* Sixteen bytes of a row, as a shuffle of each of up to `MAX_SPANS` runs of the source. */
enum { MAX_SPANS = 6, GROUP = 16 };
typedef struct {
    uint8_t masks[MAX_SPANS][GROUP];
    ptrdiff_t start;
} Shuffle;

/* Returns how many runs the widest group takes, or 0 if that is too many. */
static int plan_shuffles(const Params *params, Shuffle *shuffles, ptrdiff_t groups) {
    const int32_t *first = params->across.first;
    size_t most = params->channels == 4 ? 2 : MAX_SPANS; /* whole words are quick to gather */
    int spans = 0;
    for (ptrdiff_t g = 0, x = 0, channel = 0; g < groups; g++) {
        ptrdiff_t last = (GROUP * g + GROUP - 1) / params->channels;
        shuffles[g].start = (ptrdiff_t)MIN(first[x], first[last]) * params->channels;
        memset(shuffles[g].masks, 0x80, sizeof shuffles[g].masks);
        for (int i = 0; i < GROUP; i++) {
            size_t offset =
                (size_t)((ptrdiff_t)first[x] * params->channels + channel - shuffles[g].start);
            if (offset >= most * GROUP) return 0;
            shuffles[g].masks[offset / GROUP][i] = offset % GROUP;
            spans = MAX(spans, (int)offset / GROUP + 1);
            if (++channel == params->channels) channel = 0, x++;
        }
    }
    return spans;
}

/* Two rows at once. Precondition: MAX_SPANS runs can be read at every source pixel. */
AVX2 INLINE void shuffle_rows(const Shuffle *shuffles, ptrdiff_t groups, const uint8_t *const in[2],
                              uint8_t *low, uint8_t *high, int spans) {
    const uint8_t *above = in[0], *below = in[1];
    for (ptrdiff_t g = 0; g < groups; g++) {
        __m256i bytes = _mm256_setzero_si256();
        UNROLL for (int s = 0; s < spans; s++) {
            ptrdiff_t at = shuffles[g].start + GROUP * s;
            __m128i mask = _mm_loadu_si128((const __m128i *)shuffles[g].masks[s]);
            bytes |= _mm256_shuffle_epi8(load_halves(above + at, below + at),
                                         _mm256_broadcastsi128_si256(mask));
        }
        _mm256_storeu2_m128i((__m128i *)(high + GROUP * g), (__m128i *)(low + GROUP * g), bytes);
    }
}

/* Returns the number of rows that it has done, from the top. */
AVX2 static ptrdiff_t pick_by_shuffles(const Params *params, ptrdiff_t last_row) {
    const int32_t *first = params->down.first;
    ptrdiff_t row_bytes = params->across.target * params->channels, groups = row_bytes / GROUP,
              y = 0;
    Shuffle *shuffles = malloc((size_t)groups * sizeof *shuffles + 1);
    int spans = shuffles ? plan_shuffles(params, shuffles, groups) : 0;
    for (; spans && y + 1 < params->down.target; y += 2) {
        if ((last_row - MAX(first[y], first[y + 1])) * params->source_stride < MAX_SPANS * GROUP)
            break;
        const uint8_t *in[2] = {params->source + first[y] * params->source_stride,
                                params->source + first[y + 1] * params->source_stride};
        uint8_t *low = params->result + y * row_bytes, *high = low + row_bytes;
        spans <= 2   ? shuffle_rows(shuffles, groups, in, low, high, 2)
        : spans <= 4 ? shuffle_rows(shuffles, groups, in, low, high, 4)
                     : shuffle_rows(shuffles, groups, in, low, high, MAX_SPANS);
        ptrdiff_t x = GROUP * groups / params->channels;
        WITH_CHANNELS(params->channels, pick_from, params, in[0], low, x)
        WITH_CHANNELS(params->channels, pick_from, params, in[1], high, x)
    }
    free(shuffles);
    return y;
}
#endif

void resample_nearest(const Params *params, Isa isa) {
    const int32_t *first = params->down.first;
    ptrdiff_t row_bytes = params->across.target * params->channels, last_row = 0;
    for (ptrdiff_t y = 0; y < params->down.target; y++) last_row = MAX(last_row, first[y]);

    ptrdiff_t y = 0;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) y = pick_by_shuffles(params, last_row);
#endif
    for (; y < params->down.target; y++) {
        const uint8_t *in = params->source + first[y] * params->source_stride;
        uint8_t *out = params->result + y * row_bytes;
        if (y > 0 && first[y] == first[y - 1]) {
            memcpy(out, out - row_bytes, (size_t)row_bytes);
            continue;
        }
#ifdef HAVE_AVX2
        /* Reading past a row's end is safe only while more of the image follows. */
        if (isa == ISA_AVX2 && (last_row - first[y]) * params->source_stride >= 4) {
            pick_avx2(params, in, out);
            continue;
        }
#else
        (void)isa;
#endif
        pick_portable(params, in, out);
    }
}
