/* The row kernels of a wide plan, which each instruction set implements.
 *
 * Working rows are int32, with ROW_SLACK spare bytes behind them. */
#ifndef FOURTAP_WIDE_H
#define FOURTAP_WIDE_H

#include "resample.h"

/* Rows are summed a batch at a time, so the cache need not hold a whole filter's worth. */
enum { MAX_BATCH = 64 };

typedef struct {
    const int32_t *rows[MAX_BATCH], *weights;
    ptrdiff_t count, samples;
    int64_t *sums; /* between batches, in an order of the kernel's own */
    bool is_first;
    int32_t *out; /* NULL unless this pass is the last */
    int shift;
} Batch;

typedef struct {
    void (*expand)(const Params *params, const uint8_t *in, int32_t *out, ptrdiff_t pixels);
    void (*down)(const Batch *batch);
    /* `in` starts at source pixel `origin`. */
    void (*across)(const Taps *taps, ptrdiff_t origin, const int32_t *in, int32_t *out,
                   int channels);
    void (*finish)(const Params *params, int32_t *row, uint8_t *out, ptrdiff_t pixels);
} WideKernels;

extern const WideKernels portable_wide_kernels;
#ifdef HAVE_AVX2
extern const WideKernels avx2_wide_kernels;
#endif

#endif
