/* Drives the row kernels over a narrow plan, in column strips that stay in cache. */
#include "row_cache.h"
#include "rows.h"

/* The rows under one vertical filter should fit a core's second-level cache. */
enum { STRIP_BYTES = 384 << 10 };

typedef struct {
    const Params *params;
    const RowKernels *kernels;
    const uint8_t *source; /* the strip's first column */
    ptrdiff_t source_samples;
    Across across;
    Down down;
    RowCache cache, scratch;
    int16_t *between, *weighted;
} Strip;

/* A vertical first pass reads plain bytes straight from the image. */
static bool reads_bytes(const Params *params) { return params->vertical_first && !params->alpha; }

static void pack_across(Across *across, const Taps *taps, ptrdiff_t left, ptrdiff_t origin) {
    for (ptrdiff_t x = 0; x < across->width; x++) {
        const int32_t *weights = taps->weights + (left + x) * taps->count;
        TapPair *pairs = across->pairs + x / GROUP * across->pair_count;
        across->offsets[x] = (int32_t)((taps->first[left + x] - origin) * across->channels);
        for (ptrdiff_t tap = 0; tap < taps->count; tap++)
            pairs[tap / 2].weights[x % GROUP][tap % 2] = (int16_t)weights[tap];
    }
}

static bool strip_open(Strip *strip, ptrdiff_t left, ptrdiff_t width) {
    const Params *params = strip->params;
    Columns columns = columns_under(params, left, width);
    strip->source = params->source + columns.first * params->channels;
    strip->source_samples = columns.count * params->channels;

    size_t groups = (size_t)(width + GROUP - 1) / GROUP;
    ptrdiff_t pair_count = (params->across.count + 1) / 2;
    strip->across = (Across){
        .offsets = calloc(groups * GROUP, sizeof(int32_t)),
        .pairs = calloc(groups * (size_t)pair_count, sizeof(TapPair)),
        .width = width,
        .pair_count = pair_count,
        .channels = params->channels,
        .shift = params->across.shift,
    };
    strip->down = (Down){
        .rows = malloc((size_t)(params->down.count + 1) * sizeof(void *)),
        .weights = malloc((size_t)(params->down.count + 1) * sizeof(int16_t)),
        .samples = params->vertical_first ? strip->source_samples : width * params->channels,
        .shift = params->down.shift,
    };
    ptrdiff_t longest = MAX(strip->source_samples, width * params->channels);
    if (!strip->across.offsets || !strip->across.pairs || !strip->down.rows ||
        !strip->down.weights || !row_cache_open(&strip->scratch, 2, 2 * longest) ||
        !(reads_bytes(params) ||
          row_cache_open(&strip->cache, params->down.count, 2 * strip->down.samples)))
        return false;
    strip->between = (int16_t *)strip->scratch.rows;
    strip->weighted = (int16_t *)(strip->scratch.rows + strip->scratch.stride);
    pack_across(&strip->across, &params->across, left, columns.first);
    return true;
}

static void strip_close(Strip *strip) {
    free(strip->across.offsets);
    free(strip->across.pairs);
    free(strip->down.rows);
    free(strip->down.weights);
    row_cache_close(&strip->cache);
    row_cache_close(&strip->scratch);
}

/* A source row as the vertical pass wants it, prepared once however many outputs use it. */
static const void *input_row(Strip *strip, ptrdiff_t y) {
    const Params *params = strip->params;
    const uint8_t *bytes = strip->source + y * params->source_stride;
    if (reads_bytes(params)) return bytes;

    bool stale;
    int16_t *row = row_cache_slot(&strip->cache, y, &stale);
    if (!stale) return row;
    int16_t *expanded = params->vertical_first ? row : strip->between;
    if (params->alpha)
        strip->kernels->premultiply(bytes, expanded, strip->source_samples, params->channels);
    else
        strip->kernels->widen(bytes, expanded, strip->source_samples);
    if (!params->vertical_first)
        strip->kernels->across(&strip->across, expanded, (Output){.words = row});
    return row;
}

static void gather_down(Strip *strip, ptrdiff_t y) {
    const Taps *taps = &strip->params->down;
    const int32_t *weights = taps->weights + y * taps->count;
    Down *down = &strip->down;
    ptrdiff_t used = 0;
    for (ptrdiff_t tap = 0; tap < taps->count; tap++) {
        if (weights[tap] == 0) continue;
        down->rows[used] = input_row(strip, taps->first[y] + tap);
        down->weights[used++] = (int16_t)weights[tap];
    }
    while (used == 0 || used % 2) {
        down->rows[used] = used ? down->rows[0] : input_row(strip, taps->first[y]);
        down->weights[used++] = 0;
    }
    down->pair_count = used / 2;
    ptrdiff_t next = taps->first[MIN(y + 1, taps->target - 1)];
    down->ahead = (next - taps->first[y]) * strip->params->source_stride;
}

static void write_row(Strip *strip, ptrdiff_t y, uint8_t *result) {
    const Params *params = strip->params;
    const RowKernels *kernels = strip->kernels;
    Output out = params->alpha ? (Output){.words = strip->weighted} : (Output){.bytes = result};
    gather_down(strip, y);
    if (params->vertical_first) {
        if (reads_bytes(params))
            kernels->down_from_bytes(&strip->down, strip->between);
        else
            kernels->down(&strip->down, (Output){.words = strip->between});
        kernels->across(&strip->across, strip->between, out);
    } else {
        kernels->down(&strip->down, out);
    }
    if (params->alpha)
        kernels->unpremultiply(out.words, result, strip->across.width * params->channels,
                               params->channels);
}

bool resample_narrow(const Params *params, Isa isa) {
    const RowKernels *kernels = &portable_kernels;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) kernels = &avx2_kernels;
#else
    (void)isa;
#endif
    ptrdiff_t width = params->across.target;
    ptrdiff_t step = strip_width(params, reads_bytes(params) ? 1 : 2, STRIP_BYTES);
    for (ptrdiff_t left = 0; left < width; left += step) {
        Strip strip = {.params = params, .kernels = kernels};
        bool opened = strip_open(&strip, left, MIN(step, width - left));
        for (ptrdiff_t y = 0; opened && y < params->down.target; y++)
            write_row(&strip, y, params->result + (y * width + left) * params->channels);
        strip_close(&strip);
        if (!opened) return false;
    }
    return true;
}
