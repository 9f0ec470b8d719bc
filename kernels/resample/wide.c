/* Drives the row kernels over a plan that needs 32-bit samples and 64-bit sums: linear light,
 * alpha under negative lobes, and ratios in the hundreds. */
#include "wide.h"

#include "row_cache.h"

/* The rows under one vertical filter should stay in a core's nearest caches. */
enum { STRIP_BYTES = 96 << 10, CACHE_BYTES = 4 << 20 };

typedef struct {
    const Params *params;
    const WideKernels *kernels;
    Taps across;
    Columns columns;
    RowCache cache, scratch;
    int32_t *source_row, *result_row;
    Batch batch;
} Strip;

static bool strip_open(Strip *strip, ptrdiff_t left, ptrdiff_t width) {
    const Params *params = strip->params;
    strip->across = params->across;
    strip->across.first += left, strip->across.weights += left * params->across.count;
    strip->across.target = width;
    strip->columns = columns_under(params, left, width);
    ptrdiff_t samples = (params->vertical_first ? strip->columns.count : width) * params->channels;
    ptrdiff_t slots = MIN(params->down.count, CACHE_BYTES / (4 * samples) + 4);
    ptrdiff_t longest = MAX(strip->columns.count, width) * params->channels;
    if (!row_cache_open(&strip->cache, slots, 4 * samples) ||
        !row_cache_open(&strip->scratch, 4, 4 * longest))
        return false;
    strip->source_row = (int32_t *)strip->scratch.rows;
    strip->result_row = (int32_t *)(strip->scratch.rows + strip->scratch.stride);
    strip->batch.sums = (int64_t *)(strip->scratch.rows + 2 * strip->scratch.stride);
    strip->batch.samples = samples, strip->batch.shift = params->down.shift;
    return true;
}

static const int32_t *input_row(Strip *strip, ptrdiff_t y) {
    const Params *params = strip->params;
    bool stale;
    int32_t *row = row_cache_slot(&strip->cache, y, &stale);
    if (!stale) return row;
    const uint8_t *bytes =
        params->source + y * params->source_stride + strip->columns.first * params->channels;
    /* A strip's rows are too short for the hardware to fetch ahead. */
    for (ptrdiff_t at = 0; at < strip->columns.count * params->channels; at += 64)
        __builtin_prefetch(bytes + 4 * params->source_stride + at, 0, 2);
    int32_t *expanded = params->vertical_first ? row : strip->source_row;
    strip->kernels->expand(params, bytes, expanded, strip->columns.count);
    if (!params->vertical_first)
        strip->kernels->across(&strip->across, strip->columns.first, expanded, row,
                               params->channels);
    return row;
}

static void write_row(Strip *strip, ptrdiff_t y, uint8_t *result) {
    const Params *params = strip->params;
    const Taps *taps = &params->down;
    Batch *batch = &strip->batch;
    int32_t *summed = params->vertical_first ? strip->source_row : strip->result_row;
    for (ptrdiff_t tap = 0; tap < taps->count; tap += batch->count) {
        batch->count = MIN(taps->count - tap, MIN(strip->cache.slots, MAX_BATCH));
        for (ptrdiff_t k = 0; k < batch->count; k++)
            batch->rows[k] = input_row(strip, taps->first[y] + tap + k);
        batch->weights = taps->weights + y * taps->count + tap;
        batch->is_first = tap == 0;
        batch->out = tap + batch->count == taps->count ? summed : NULL;
        strip->kernels->down(batch);
    }
    if (params->vertical_first)
        strip->kernels->across(&strip->across, strip->columns.first, summed, strip->result_row,
                               params->channels);
    strip->kernels->finish(params, strip->result_row, result, strip->across.target);
}

bool resample_wide(const Params *params, Isa isa) {
    const WideKernels *kernels = &portable_wide_kernels;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) kernels = &avx2_wide_kernels;
#else
    (void)isa;
#endif
    ptrdiff_t width = params->across.target;
    ptrdiff_t step = strip_width(params, sizeof(int32_t), STRIP_BYTES);
    for (ptrdiff_t left = 0; left < width; left += step) {
        Strip strip = {.params = params, .kernels = kernels};
        bool opened = strip_open(&strip, left, MIN(step, width - left));
        for (ptrdiff_t y = 0; opened && y < params->down.target; y++)
            write_row(&strip, y, params->result + (y * width + left) * params->channels);
        row_cache_close(&strip.cache);
        row_cache_close(&strip.scratch);
        if (!opened) return false;
    }
    return true;
}
