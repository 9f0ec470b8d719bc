/* Plans that need 32-bit samples and 64-bit sums: linear light, alpha under negative lobes,
 * and ratios in the hundreds. Compiled once for each instruction set. */
#include "row_cache.h"

/* Rows are summed a batch at a time, so the cache need not hold a whole filter's worth. */
enum { BATCH = 4, CACHE_BYTES = 4 << 20 };

typedef struct {
    const int32_t *rows[BATCH];
    int32_t weights[BATCH];
} Batch;

typedef struct {
    RowCache cache;
    ptrdiff_t samples; /* in a row of the vertical pass */
    int64_t *sums;
    int32_t *source_row, *result_row; /* each with a spare sample behind it */
    void (*add_rows)(int64_t *sums, const Batch *batch, ptrdiff_t from, ptrdiff_t to);
    void (*across)(const Taps *taps, const int32_t *in, int32_t *out, int channels);
} Rows;

INLINE void expand(const Job *job, const uint8_t *restrict in, int32_t *restrict out,
                   int channels) {
    const uint16_t *to_linear = job->to_linear;
    ptrdiff_t width = job->source_width, samples = width * channels;
    if (to_linear)
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = to_linear[in[i]];
    else
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = in[i];
    if (!job->alpha) return;
    int32_t white = to_linear ? LINEAR_WHITE : 255;
    for (ptrdiff_t x = 0; x < width; x++, in += channels, out += channels)
        for (int c = 0; c < channels; c++)
            out[c] = (c == channels - 1 ? white : out[c]) * in[channels - 1];
}

INLINE void filter_across(const Taps *taps, const int32_t *restrict in, int32_t *restrict out,
                          int channels) {
    for (ptrdiff_t x = 0; x < taps->target; x++) {
        const int32_t *samples = in + (ptrdiff_t)taps->first[x] * channels;
        const int32_t *weights = taps->weights + x * taps->count;
        int64_t sum[4];
        for (int c = 0; c < channels; c++) sum[c] = (int64_t)1 << (taps->shift - 1);
        for (ptrdiff_t tap = 0; tap < taps->count; tap++)
            for (int c = 0; c < channels; c++)
                sum[c] += (int64_t)weights[tap] * samples[tap * channels + c];
        for (int c = 0; c < channels; c++) out[x * channels + c] = (int32_t)(sum[c] >> taps->shift);
    }
}

static void across_portable(const Taps *taps, const int32_t *in, int32_t *out, int channels) {
    WITH_CHANNELS(channels, filter_across, taps, in, out)
}

#ifdef HAVE_AVX2
#include "avx2.h"

AVX2 INLINE __m256i add_products(__m256i sums, const int32_t *four_samples, int32_t weight) {
    __m256i samples = _mm256_cvtepu32_epi64(_mm_loadu_si128((const __m128i *)four_samples));
    return _mm256_add_epi64(sums, _mm256_mul_epi32(samples, _mm256_set1_epi32(weight)));
}

/* A pixel to a vector. With three channels, the next pixel overwrites the fourth lane. */
AVX2 static void across_avx2(const Taps *taps, const int32_t *in, int32_t *out, int channels) {
    if (channels < 3) {
        across_portable(taps, in, out, channels);
        return;
    }
    const __m256i low_halves = _mm256_setr_epi32(0, 2, 4, 6, 0, 2, 4, 6);
    const Taps table = *taps;
    for (ptrdiff_t x = 0; x < table.target; x++) {
        const int32_t *samples = in + (ptrdiff_t)table.first[x] * channels;
        __m256i sums = _mm256_set1_epi64x((int64_t)1 << (table.shift - 1));
        for (ptrdiff_t tap = 0; tap < table.count; tap++, samples += channels)
            sums = add_products(sums, samples, table.weights[x * table.count + tap]);
        /* A logical shift leaves the same low 32 bits as the arithmetic one that AVX2 lacks. */
        sums = _mm256_permutevar8x32_epi32(_mm256_srli_epi64(sums, table.shift), low_halves);
        _mm_storeu_si128((__m128i *)(out + x * channels), _mm256_castsi256_si128(sums));
    }
}
#endif

INLINE const int32_t *input_row(const Job *job, Rows *rows, ptrdiff_t y, int channels) {
    bool stale;
    int32_t *row = row_cache_slot(&rows->cache, y, &stale);
    if (stale) {
        int32_t *expanded = job->vertical_first ? row : rows->source_row;
        expand(job, job->source + y * job->source_stride, expanded, channels);
        if (!job->vertical_first) rows->across(&job->across, expanded, row, channels);
    }
    return row;
}

static void add_rows_portable(int64_t *restrict sums, const Batch *batch, ptrdiff_t from,
                              ptrdiff_t to) {
    for (ptrdiff_t i = from; i < to; i++)
        for (int k = 0; k < BATCH; k++) sums[i] += (int64_t)batch->weights[k] * batch->rows[k][i];
}

#ifdef HAVE_AVX2
/* Compilers emulate a 64-bit multiply here, where vpmuldq does. */
AVX2 static void add_rows_avx2(int64_t *sums, const Batch *shared, ptrdiff_t from, ptrdiff_t to) {
    const Batch batch = *shared;
    for (; from + 4 <= to; from += 4) {
        __m256i sum = load(sums + from);
        for (int k = 0; k < BATCH; k++)
            sum = add_products(sum, batch.rows[k] + from, batch.weights[k]);
        save(sums + from, sum);
    }
    add_rows_portable(sums, &batch, from, to);
}
#endif

INLINE void filter_down(const Job *job, Rows *rows, ptrdiff_t y, int32_t *out, int channels) {
    const Taps *taps = &job->down;
    int64_t *restrict sums = rows->sums;
    ptrdiff_t samples = rows->samples;
    int shift = taps->shift;
    for (ptrdiff_t i = 0; i < samples; i++) sums[i] = (int64_t)1 << (shift - 1);
    for (ptrdiff_t tap = 0; tap < taps->count; tap += BATCH) {
        Batch batch;
        for (int k = 0; k < BATCH; k++) {
            ptrdiff_t real = MIN(tap + k, taps->count - 1);
            batch.rows[k] = input_row(job, rows, taps->first[y] + real, channels);
            batch.weights[k] = real == tap + k ? taps->weights[y * taps->count + real] : 0;
        }
        rows->add_rows(sums, &batch, 0, samples);
    }
    for (ptrdiff_t i = 0; i < samples; i++) out[i] = (int32_t)(sums[i] >> shift);
}

/* part / whole, from 0 to 1, on a scale that ends at `white`. The products are far below 2^53,
 * so doubles give the integer quotient exactly; unlike 64-bit integers, they divide in SIMD. */
INLINE int32_t proportion(int32_t part, int32_t whole, int32_t white) {
    double clamped = MAX(MIN(part, whole), 0), divisor = MAX(whole, 1);
    return (int32_t)((clamped * white + divisor / 2) / divisor);
}

INLINE void finish(const Job *job, int32_t *restrict row, uint8_t *restrict out, int channels) {
    const uint8_t *from_linear = job->from_linear;
    ptrdiff_t samples = job->across.target * channels;
    bool alpha = channels % 2 == 0 && job->alpha;
    int32_t white = from_linear ? LINEAR_WHITE : WHITE;
    int32_t opaque = 255 * (from_linear ? LINEAR_WHITE : 255);
    if (alpha)
        for (ptrdiff_t i = 0; i < samples; i += channels) {
            int32_t coverage = row[i + channels - 1];
            for (int c = 0; c < channels - 1; c++)
                row[i + c] = proportion(row[i + c], coverage, white);
            row[i + channels - 1] = proportion(coverage, opaque, WHITE);
        }
    if (!from_linear) {
        for (ptrdiff_t i = 0; i < samples; i++) out[i] = round_to_level(row[i]);
        return;
    }
    for (ptrdiff_t i = 0; i < samples; i++) out[i] = from_linear[MIN(MAX(row[i], 0), LINEAR_WHITE)];
    if (alpha)
        for (ptrdiff_t i = channels - 1; i < samples; i += channels)
            out[i] = round_to_level(row[i]);
}

INLINE void write_rows(const Job *job, Rows *rows, int channels) {
    for (ptrdiff_t y = 0; y < job->down.target; y++) {
        int32_t *summed = job->vertical_first ? rows->source_row : rows->result_row;
        filter_down(job, rows, y, summed, channels);
        if (job->vertical_first) rows->across(&job->across, summed, rows->result_row, channels);
        finish(job, rows->result_row, job->result + y * job->across.target * channels, channels);
    }
}

static void write_portable(const Job *job, Rows *rows) {
    rows->add_rows = add_rows_portable;
    rows->across = across_portable;
    WITH_CHANNELS(job->channels, write_rows, job, rows)
}

#ifdef HAVE_AVX2
AVX2 static void write_avx2(const Job *job, Rows *rows) {
    rows->add_rows = add_rows_avx2;
    rows->across = across_avx2;
    WITH_CHANNELS(job->channels, write_rows, job, rows)
}
#else
#define write_avx2 write_portable
#endif

bool resample_wide(const Job *job, Isa isa) {
    ptrdiff_t source_samples = job->source_width * job->channels;
    ptrdiff_t result_samples = job->across.target * job->channels;
    ptrdiff_t samples = job->vertical_first ? source_samples : result_samples;
    ptrdiff_t row_bytes = samples * (ptrdiff_t)sizeof(int32_t);
    Rows rows = {
        .samples = samples,
        .sums = malloc((size_t)samples * sizeof(int64_t)),
        .source_row = calloc((size_t)source_samples + 1, sizeof(int32_t)),
        .result_row = calloc((size_t)result_samples + 1, sizeof(int32_t)),
    };
    ptrdiff_t slots = MIN(job->down.count, CACHE_BYTES / row_bytes + BATCH);
    bool opened = rows.sums && rows.source_row && rows.result_row &&
                  row_cache_open(&rows.cache, slots, row_bytes);
    if (opened) (isa == ISA_AVX2 ? write_avx2 : write_portable)(job, &rows);
    row_cache_close(&rows.cache);
    free(rows.sums);
    free(rows.source_row);
    free(rows.result_row);
    return opened;
}
