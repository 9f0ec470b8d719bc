/* The row kernels of a narrow plan, which each instruction set implements.
 *
 * Working rows are int16, with ROW_SLACK spare bytes behind them. Rows of bytes belong to the
 * caller's images, so nothing past their end is touched. */
#ifndef FOURTAP_ROWS_H
#define FOURTAP_ROWS_H

#include "resample.h"

/* Colour times alpha needs all 16 bits, so it is stored less this bias. The weights sum to
 * exactly one, which carries the bias through both passes unchanged. */
enum { ALPHA_BIAS = 32768 };

enum { GROUP = 8 };

/* Two neighbouring taps' weights, for each of a group of destination pixels. */
typedef struct {
    int16_t weights[GROUP][2];
} TapPair;

/* A horizontal pass, padded with zeros to whole groups and pairs. */
typedef struct {
    int32_t *offsets; /* [pixel]: its first sample in the working row */
    TapPair *pairs;   /* [group][pair_count] */
    ptrdiff_t width, pair_count;
    int channels, shift;
} Across;

/* A vertical pass for one output row, padded to whole pairs. */
typedef struct {
    const void **rows;
    int16_t *weights;
    ptrdiff_t pair_count, samples;
    int shift;
    ptrdiff_t ahead; /* bytes from a source row to the one that the next output row wants */
} Down;

/* A pass writes either a working row or finished bytes. */
typedef struct {
    int16_t *words;
    uint8_t *bytes;
} Output;

typedef struct {
    void (*widen)(const uint8_t *in, int16_t *out, ptrdiff_t samples);
    void (*premultiply)(const uint8_t *in, int16_t *out, ptrdiff_t samples, int channels);
    void (*down_from_bytes)(const Down *down, int16_t *out);
    void (*down)(const Down *down, Output out);
    void (*across)(const Across *across, const int16_t *in, Output out);
    void (*unpremultiply)(const int16_t *in, uint8_t *out, ptrdiff_t samples, int channels);
} RowKernels;

extern const RowKernels portable_kernels;
#ifdef HAVE_AVX2
extern const RowKernels avx2_kernels;
#endif

#endif
