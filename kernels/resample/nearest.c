/* The nearest methods: whole pixels are copied, and a repeated row is copied from the last. */
#include <string.h>

#include "resample.h"

INLINE void pick_from(const Job *job, const uint8_t *in, uint8_t *out, ptrdiff_t x, int channels) {
    const int32_t *first = job->across.first;
    for (ptrdiff_t width = job->across.target; x < width; x++)
        memcpy(out + x * channels, in + (ptrdiff_t)first[x] * channels, (size_t)channels);
}

static void pick_portable(const Job *job, const uint8_t *in, uint8_t *out) {
    WITH_CHANNELS(job->channels, pick_from, job, in, out, 0)
}

#ifdef HAVE_AVX2
#include "avx2.h"

/* Precondition: four bytes can be read at every source pixel. */
AVX2 INLINE void pick_groups(const Job *job, const uint8_t *in, uint8_t *out, int channels) {
    const int32_t *first = job->across.first;
    ptrdiff_t x = 0;
    for (ptrdiff_t width = job->across.target; x + 8 <= width; x += 8)
        save_pixels(out + x * channels, gather(in, first + x, channels), channels);
    pick_from(job, in, out, x, channels);
}

AVX2 static void pick_avx2(const Job *job, const uint8_t *in, uint8_t *out) {
    WITH_CHANNELS(job->channels, pick_groups, job, in, out)
}
#endif

void resample_nearest(const Job *job, Isa isa) {
    const int32_t *first = job->down.first;
    ptrdiff_t row_bytes = job->across.target * job->channels, last_row = 0;
    for (ptrdiff_t y = 0; y < job->down.target; y++) last_row = MAX(last_row, first[y]);

    for (ptrdiff_t y = 0; y < job->down.target; y++) {
        const uint8_t *in = job->source + first[y] * job->source_stride;
        uint8_t *out = job->result + y * row_bytes;
        if (y > 0 && first[y] == first[y - 1]) {
            memcpy(out, out - row_bytes, (size_t)row_bytes);
            continue;
        }
#ifdef HAVE_AVX2
        /* Reading past a row's end is safe only while more of the image follows. */
        if (isa == ISA_AVX2 && (last_row - first[y]) * job->source_stride >= 4) {
            pick_avx2(job, in, out);
            continue;
        }
#else
        (void)isa;
#endif
        pick_portable(job, in, out);
    }
}
