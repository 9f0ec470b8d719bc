/* The JPEG decoder's parts. serial.py defines the coefficients, and reference.py the pixels.
 *
 * Python has checked the header. `lay_out` and `build_codes` check again whatever memory safety
 * rests on, so any bytes at all may be passed as a header and as data. */
#ifndef FOURTAP_JPEG_H
#define FOURTAP_JPEG_H

#include "../simd.h"

enum { MAX_COMPONENTS = 4, MAX_BLOCKS_IN_MCU = 10 };

/* ---- The header; tables.py packs it. */

typedef struct {
    uint8_t counts[16], symbols[256];
} HuffmanTable;

enum { WHOLE, LAST, FIRST };

/* One axis of the low-pass transform. The blocks that the region's edges cut have their own. */
typedef struct {
    int16_t matrices[3][8][8]; /* [WHOLE, LAST or FIRST][sample][frequency] */
    int32_t first, last;       /* the blocks that are cut, or -1 */
} Basis;

INLINE int edge_of(const Basis *basis, ptrdiff_t block) {
    return block == basis->last ? LAST : block == basis->first ? FIRST : WHOLE;
}

typedef struct {
    int32_t across, down;
    HuffmanTable dc, ac;
    int16_t quantisers[64]; /* in zigzag order */
    Basis horizontal, vertical;
} Component;

typedef struct {
    int32_t width, height, shrink, restart_interval, component_count;
    int32_t left, top, right, bottom; /* the region that is wanted */
    Component components[MAX_COMPONENTS];
} Header;

typedef struct {
    ptrdiff_t columns, rows, mcus, interval; /* in MCUs */
    int blocks;                              /* in one MCU */
    int mcu_width, mcu_height;
    uint8_t component[MAX_BLOCKS_IN_MCU];
} Layout;

bool lay_out(const Header *header, Layout *layout);

static const uint8_t ZIGZAG[8][8] = {
    {0, 1, 5, 6, 14, 15, 27, 28},     {2, 4, 7, 13, 16, 26, 29, 42},
    {3, 8, 12, 17, 25, 30, 41, 43},   {9, 11, 18, 24, 31, 40, 44, 53},
    {10, 19, 23, 32, 39, 45, 52, 54}, {20, 22, 33, 38, 46, 51, 55, 60},
    {21, 34, 37, 47, 50, 56, 59, 61}, {35, 36, 48, 49, 57, 58, 62, 63},
};

/* ---- Lookup tables; entropy.cu reads the same ones. */

enum { FIRST_BITS = 11, SECOND_BITS = 6, MAX_SYMBOL_BITS = 27 };
enum { END_OF_BLOCK = 64, INVALID = 128 | END_OF_BLOCK };
/* Skipping passes over several symbols at once, which is safe only well before a block's end. */
enum { MAX_SKIPPED = 16, SKIP_UNTIL = 64 - MAX_SKIPPED };

/* The symbol's value is `bias` plus its `bits` read as a number. With no bits, the code is long,
 * and `bias` numbers a second table. `advance` counts coefficients. */
typedef struct {
    uint8_t bits, advance;
    uint16_t bias;
} Entry;

enum { DC, AC, SKIP, KINDS };
enum { FIRST_ENTRIES = MAX_COMPONENTS * KINDS << FIRST_BITS };
enum { MAX_ENTRIES = FIRST_ENTRIES + ((1 + MAX_COMPONENTS * 2 * 256) << SECOND_BITS) };

typedef struct {
    int32_t used, start[MAX_COMPONENTS][KINDS];
    Entry entries[MAX_ENTRIES];
} Codes;

bool build_codes(const Header *header, Codes *codes);

/* Returns the bits of an MCU that only repeats the previous MCU. The result is never 0. */
size_t flat_mcu_bits(const Header *header, const Layout *layout);

/* Precondition: 8 bytes can be read. At least 57 bits are valid. */
INLINE uint64_t peek(const uint8_t *data, size_t bit) {
    uint64_t word;
    memcpy(&word, data + (bit >> 3), sizeof word);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word << (bit & 7);
}

INLINE const Entry *second_entry(const Codes *codes, const Entry *first, uint64_t word) {
    size_t index = word >> (64 - FIRST_BITS - SECOND_BITS) & ((1 << SECOND_BITS) - 1);
    return &codes->entries[((size_t)first->bias << SECOND_BITS) + index];
}

enum { MAX_BLOCK_BYTES = 64 * MAX_SYMBOL_BITS / 8 };

typedef enum { SOUND, RUNS_PAST_ITS_END, HAS_INVALID_CODE } Verdict;

/* One block with all its coefficients, and its DC as a difference.
 * Precondition: MAX_BLOCK_BYTES + 8 bytes can be read. */
Verdict decode_block(const Codes *codes, int component, const uint8_t *data, size_t *bit,
                     int16_t block[64]);

/* ---- The entropy-coded bytes. */

enum { NO_MARKER_YET = -1, NO_MORE_DATA = -2, FIRST_RESTART = 0xD0, END_OF_IMAGE = 0xD9 };
/* More than this between the last block and the end marker is left to the library to judge. */
enum { MAX_SPARE_BYTES = 32 };

typedef struct {
    const uint8_t *next, *end;
    int marker; /* the marker that stopped the last `unstuff`; `next` is then just behind it */
} Input;

/* Copies until a marker or until `room` is full, and gives the bytes written. */
size_t unstuff(Input *input, uint8_t *out, size_t room);

/* Steps over the marker after stretch `number`, if it is the restart marker that is due. */
INLINE bool restart(Input *input, ptrdiff_t number) {
    if (input->marker != FIRST_RESTART + number % 8) return false;
    input->marker = NO_MARKER_YET;
    return true;
}

/* Returns the offset of the next marker that is not a restart, or `size`. */
size_t find_marker(const uint8_t *data, size_t size);

/* All `count` stretches, one after another. False unless the markers between them are right. */
bool unstuff_all(const uint8_t *data, size_t size, uint8_t *out, size_t room, uint32_t *ends,
                 ptrdiff_t count);

typedef struct {
    ptrdiff_t mcus, end, spare;
    bool ran_out;
} Survey;

typedef enum { DONE, ANOMALY, NO_MEMORY } Outcome;

Outcome survey(const Header *header, const uint8_t *data, size_t size, Survey *result);

/* The energy of brightness that halving drops, and that of colour from coefficient 10 on. */
enum { BRIGHTNESS, COLOUR, FIRST_FINE_COLOUR = 10 };
typedef double Detail[2];

/* Measures the energy per byte, at `count` even steps through the data. */
Outcome sample_detail(const Header *header, const uint8_t *data, size_t size, Detail *samples,
                      size_t count);

/* ---- From the entropy stage to its consumer. */

/* Consecutive MCUs. Coefficients that were not asked for have undefined values. */
typedef struct {
    const int16_t *blocks; /* [count][blocks in an MCU][64], in zigzag order */
    ptrdiff_t first, count;
    const uint32_t *starts; /* each block's first bit in `data`; with none, edge blocks are whole */
    const uint8_t *data;
    const Codes *codes;
    const int
        *offsets; /* If blocks are packed closer: each one's start in an MCU, and then its end. */
} Mcus;

typedef struct {
    void (*take)(void *context, const Mcus *mcus);
    void *context;
    int wanted[MAX_COMPONENTS]; /* how many coefficients, in zigzag order */
    /* Starts a piece at this MCU. Rows that began earlier belong to the previous piece. */
    void (*start_at)(void *context, ptrdiff_t mcu);
    /* The next piece starts with this MCU. Returns the end of the MCUs that are still needed. */
    ptrdiff_t (*end_at)(void *context, ptrdiff_t mcu);
} Consumer;

Outcome decode_entropy(const Header *header, const Layout *layout, const uint8_t *data, size_t size,
                       const Consumer *consumer, Isa isa);

/* ---- Pieces of a sequential scan, for several threads. */

enum { UNKNOWN_MCU = -1 };

typedef struct {
    int64_t offset, unstuffed; /* the bytes before the piece, as stored and unstuffed */
    int64_t bit;               /* where its first MCU starts, after those bytes */
    int64_t mcu;
} PieceStart;

/* How far a scan has been decoded. */
typedef struct {
    ptrdiff_t mcu; /* the next MCU */
    int16_t dc[MAX_COMPONENTS];
} Progress;

typedef struct {
    const PieceStart *start, *next; /* `next` is NULL for the last piece. */
    /* Waits for the previous piece's progress. Returns false if that piece failed. */
    bool (*receive)(void *context, Progress *before);
    void (*send)(void *context, const Progress *own);
    void *context;
} Piece;

/* Fills `starts` with at least one piece and at most `wanted`, and returns their number. */
ptrdiff_t split_scan(const Header *header, const Layout *layout, const uint8_t *data, size_t size,
                     PieceStart *starts, ptrdiff_t wanted, Isa isa);

/* ---- Progressive files; progressive.py packs their scans. */

typedef struct {
    int32_t components; /* a bit for each */
    int32_t first, last, is_refinement, low_bit, restart_interval;
    uint32_t start, end; /* in the data, without the marker behind it */
    HuffmanTable tables[3];
} Pass;

/* The entropy-coded data: one sequential scan, or with passes, a progressive file's. */
typedef struct {
    const uint8_t *data;
    size_t size;
    const Pass *passes;
    ptrdiff_t pass_count;
    Detail detail;      /* set from passes */
    const Piece *piece; /* if only that part of a sequential scan is wanted */
} Coded;

/* An anomaly may be a wrong guess, so only `decode_entropy` can judge the file. */
Outcome decode_piece(const Header *header, const Layout *layout, const Coded *coded,
                     const Consumer *consumer, Isa isa);

Outcome decode_progressive(const Header *header, const Layout *layout, Coded *coded,
                           const Consumer *consumer, Isa isa);

/* ---- Pixels. */

enum { FIRST_SHIFT = 10, SECOND_SHIFT = 16 };

/* Blocks at even steps, each to `width` x `height` samples. */
typedef struct {
    const Component *component;
    const int16_t *blocks;
    ptrdiff_t count, block_step;
    uint8_t *out;
    ptrdiff_t out_step, out_stride;
    int width, height;
} Blocks;

/* One row of colour to full size: `count` samples, and the one on each side of them. */
typedef struct {
    const uint8_t *near, *far; /* the same, if rows are not halved */
    uint16_t *sums;            /* room for count + 2 */
    uint8_t *out;
    ptrdiff_t count, before, after;
    bool halved_across, halved_down, is_odd_row;
} Upsampling;

typedef struct {
    void (*transform)(const Blocks *blocks);
    /* Decodes at full size as libjpeg does. Returns false outside the range where its builds agree. */
    bool (*transform_accurately)(const Blocks *blocks);
    void (*upsample)(const Upsampling *row);
    void (*to_rgb)(const uint8_t *y, const uint8_t *cb, const uint8_t *cr, uint8_t *rgb,
                   ptrdiff_t count);
} PixelKernels;

extern const PixelKernels portable_pixel_kernels;
#ifdef HAVE_AVX2
extern const PixelKernels avx2_pixel_kernels;
#endif

/* One block from all 64 of its coefficients, with the matrices that it is told. */
void transform_edge(const Blocks *block, int across, int down);

/* Packed pixels: the region's cells, or at full size and with `rows`, only the listed rows. */
typedef struct {
    uint8_t *pixels;
    const int32_t *rows; /* rising, from the region's top */
    ptrdiff_t width, height;
    int box; /* at full size, each square of this side becomes its mean */
} Canvas;

/* Returns whether the size and the rows are valid. `lay_out` must have accepted the header. */
bool fits(const Header *header, const Canvas *canvas);

Outcome decode_pixels(const Header *header, Coded *coded, const Canvas *canvas, Isa isa);

/* Fills [blocks][64] for the tests and the fuzzer. Only those that shrinking needs are valid. */
Outcome decode_coefficients(const Header *header, const uint8_t *data, size_t size, int16_t *out,
                            Isa isa);

#endif
