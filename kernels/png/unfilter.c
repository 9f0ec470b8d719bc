/* Undoes the row filters. Each pixel needs the one before it, so a single row is slow. With
 * AVX2, eight rows go together instead, each one pixel behind the row above it. */
#include "png.h"

typedef struct {
    const uint8_t *in, *above;
    uint8_t *out;
    int filter;
} Row;

INLINE Row row_at(const Rows *rows, ptrdiff_t y) {
    const uint8_t *in = rows->in + y * (1 + rows->bytes);
    uint8_t *out = rows->out + y * rows->bytes;
    return (Row){in + 1, y ? out - rows->bytes : rows->above, out, in[0]};
}

/* Unfilters bytes `from` to `to` of a row. Both are multiples of `step`. */
INLINE void undo(int filter, Row row, ptrdiff_t from, ptrdiff_t to, int step) {
    uint8_t left[8] = {0}, corner[8] = {0};
    for (int c = 0; from && c < step; c++)
        left[c] = row.out[from - step + c], corner[c] = row.above[from - step + c];
    for (ptrdiff_t i = from; i < to; i += step) {
        UNROLL
        for (int c = 0; c < step; c++) {
            uint8_t above = row.above[i + c];
            left[c] = row.in[i + c] + prediction(filter, left[c], above, corner[c]);
            row.out[i + c] = left[c];
            corner[c] = above;
        }
    }
}

INLINE void undo_by_step(int filter, Row row, ptrdiff_t from, ptrdiff_t to, int step) {
    switch (step) {
    case 1: undo(filter, row, from, to, 1); break;
    case 2: undo(filter, row, from, to, 2); break;
    case 3: undo(filter, row, from, to, 3); break;
    case 4: undo(filter, row, from, to, 4); break;
    case 6: undo(filter, row, from, to, 6); break;
    default: undo(filter, row, from, to, 8);
    }
}

static void undo_span(Row row, ptrdiff_t from, ptrdiff_t to, int step) {
    const uint8_t *restrict in = row.in, *restrict above = row.above;
    uint8_t *restrict out = row.out;
    switch (row.filter) {
    case NONE: memcpy(out + from, in + from, (size_t)(to - from)); break;
    case SUB: undo_by_step(SUB, row, from, to, step); break;
    case AVERAGE: undo_by_step(AVERAGE, row, from, to, step); break;
    case PAETH: undo_by_step(PAETH, row, from, to, step); break;
    default:
        for (ptrdiff_t i = from; i < to; i++) out[i] = in[i] + above[i];
    }
}

#ifdef HAVE_AVX2
enum { WAVE = 8 };

/* Swaps the axes of four vectors of four 32-bit pixels, in each half. */
AVX2 INLINE void transpose(__m256i *v) {
    __m256i a = _mm256_unpacklo_epi32(v[0], v[1]), b = _mm256_unpacklo_epi32(v[2], v[3]);
    __m256i c = _mm256_unpackhi_epi32(v[0], v[1]), d = _mm256_unpackhi_epi32(v[2], v[3]);
    v[0] = _mm256_unpacklo_epi64(a, b), v[1] = _mm256_unpackhi_epi64(a, b);
    v[2] = _mm256_unpacklo_epi64(c, d), v[3] = _mm256_unpackhi_epi64(c, d);
}

AVX2 INLINE __m256i at_most_half(__m256i part, __m256i whole) {
    __m256i excess = _mm256_subs_epu8(part, _mm256_subs_epu8(whole, part));
    return _mm256_cmpeq_epi8(excess, _mm256_setzero_si256());
}

/* This is `paeth`. With two inputs zero it returns the third, so None, Sub and Up come free. */
AVX2 INLINE __m256i predict(__m256i left, __m256i above, __m256i corner, __m256i averages) {
    __m256i low = _mm256_min_epu8(left, above), high = _mm256_max_epu8(left, above);
    __m256i over_low = _mm256_subs_epu8(corner, low), under_high = _mm256_subs_epu8(high, corner);
    __m256i odd = _mm256_and_si256(_mm256_xor_si256(left, above), _mm256_set1_epi8(1));
    __m256i mean = _mm256_sub_epi8(_mm256_avg_epu8(left, above), odd);
    high = _mm256_blendv_epi8(high, mean, averages); /* an Average row's corner is zero */
    __m256i choice = _mm256_blendv_epi8(corner, high, at_most_half(over_low, under_high));
    return _mm256_blendv_epi8(choice, low, at_most_half(under_high, over_low));
}

/* Pixels x - r to `end` - r of each row r, with a row to each 32-bit lane.
 * Preconditions: those before are done, and 16 bytes lie within a row from each pixel. */
AVX2 INLINE void undo_wave(const Rows *rows, ptrdiff_t y, ptrdiff_t x, ptrdiff_t end, int step) {
    int32_t lefts[WAVE], corners[WAVE], filters[WAVE];
    for (int r = 0; r < WAVE; r++) {
        Row row = row_at(rows, y + r);
        memcpy(lefts + r, row.out + (x - r - 1) * step, 4);
        memcpy(corners + r, row.above + (x - r - 1) * step, 4);
        filters[r] = row.filter;
    }
#define IS(filter) _mm256_cmpeq_epi32(load(filters), _mm256_set1_epi32(filter))
    const __m256i averages = IS(AVERAGE), uses_corner = IS(PAETH), both = averages | uses_corner;
    const __m256i uses_left = both | IS(SUB), uses_above = both | IS(UP);
#undef IS
    /* For three channels: rgbrgbrgbrgb.... <-> rgb. rgb. rgb. rgb. */
#define SPREAD(i) (i) / 4 * step + (i) % 4
#define CLOSE(i) ((i) / step * 4 + (i) % step) & 15
#define ALL(f)                                                                                     \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14), \
        f(15)
    const __m256i spread = BOTH_HALVES(ALL(SPREAD)), close_gaps = BOTH_HALVES(ALL(CLOSE));
    const __m256i to_next_row = _mm256_setr_epi32(0, 0, 1, 2, 3, 4, 5, 6);
    const Row top = row_at(rows, y);
    const ptrdiff_t in_stride = 1 + rows->bytes - step, out_stride = rows->bytes - step;
    __m256i left = load(lefts), corner = load(corners), v[4];
    for (; x < end; x += 4) {
        const uint8_t *in = top.in + x * step;
        UNROLL for (int r = 0; r < 4; r++) {
            v[r] = load_halves(in + r * in_stride, in + (r + 4) * in_stride);
            if (step < 4) v[r] = _mm256_shuffle_epi8(v[r], spread);
        }
        transpose(v);
        UNROLL for (int i = 0; i < 4; i++) {
            __m256i above = _mm256_blend_epi32(_mm256_permutevar8x32_epi32(left, to_next_row),
                                               broadcast(top.above + (x + i) * step), 1);
            v[i] = left = _mm256_add_epi8(v[i], predict(left & uses_left, above & uses_above,
                                                        corner & uses_corner, averages));
            corner = above;
        }
        transpose(v);
        uint8_t *out = top.out + x * step;
        UNROLL for (int r = 0; r < 4; r++) {
            if (step < 4) v[r] = _mm256_shuffle_epi8(v[r], close_gaps);
            _mm256_storeu2_m128i((__m128i *)(out + (r + 4) * out_stride),
                                 (__m128i *)(out + r * out_stride), v[r]);
        }
    }
}

/* False if these eight rows are better done one by one. */
AVX2 static bool undo_eight(const Rows *rows, ptrdiff_t y) {
    int step = rows->step, serial = 0;
    for (int r = 0; r < WAVE; r++) {
        int filter = row_at(rows, y + r).filter;
        serial += filter == PAETH ? 4 : filter != NONE && filter != UP ? 2 : 0;
    }
    ptrdiff_t end = (rows->bytes - 16) / step / 4 * 4;
    if (step > 4 || end <= WAVE || serial < 4) return false;
    for (int r = 0; r < WAVE; r++) undo_span(row_at(rows, y + r), 0, (WAVE - r) * step, step);
    switch (step) {
    case 1: undo_wave(rows, y, WAVE, end, 1); break;
    case 2: undo_wave(rows, y, WAVE, end, 2); break;
    case 3: undo_wave(rows, y, WAVE, end, 3); break;
    default: undo_wave(rows, y, WAVE, end, 4);
    }
    for (int r = 0; r < WAVE; r++)
        undo_span(row_at(rows, y + r), (end - r) * step, rows->bytes, step);
    return true;
}
#endif

bool unfilter_rows(const Rows *rows, Isa isa) {
    for (ptrdiff_t y = 0; y < rows->count; y++)
        if (row_at(rows, y).filter > PAETH) return false;
    for (ptrdiff_t y = 0; y < rows->count; y++) {
#ifdef HAVE_AVX2
        if (isa == ISA_AVX2 && y + WAVE <= rows->count && undo_eight(rows, y)) {
            y += WAVE - 1;
            continue;
        }
#else
        (void)isa;
#endif
        undo_span(row_at(rows, y), 0, rows->bytes, rows->step);
    }
    return true;
}
