// The two halves of the JPEG decoder, entropy.cu and pixels.cu, share these structs.
#pragma once
#include "common.cuh"

enum Flag { kAnomaly, kUnsettled };

// This mirrors the struct in jpeg.h.
struct Codes {
    int used, start[4][3];
    Word entries[1]; // bits, advance << 8, bias << 16
};

struct Basis {
    short matrices[3][8][8]; // [a whole block, the last or the first][sample][frequency]
    int first, last;

    __device__ auto of(int block) const {
        return matrices[block == last ? 1 : block == first ? 2 : 0];
    }
};

struct alignas(16) Plane {
    Basis across, down;
    unsigned short quantisers[64]; // in zigzag order
    Byte *samples;
    int first_thread, columns;             // of blocks
    int first_block, across_mcu, down_mcu; // the component's blocks within an MCU
    int block_width, block_height;         // in decoded samples
    int width, height;                     // as stored
    int stride;
};

// Data between restart markers and the edges of flat areas. Another lies behind the last.
struct Span {
    Word start, stretch_end; // in bits
    int first_piece, first_cell;
    int stretch, stretch_piece; // the piece's stretch, and the stretch's first piece
    int is_flat;                // whether the piece's bytes repeat every kMcusAJump flat MCUs
};

struct alignas(8) State {
    Word bit, block; // of an MCU
};

struct Walk {
    Quad sums; // blocks, then the DC differences of each component
    State entry, exit;
};

struct Params {
    const Word *data; // with room for a block behind it
    const Codes *codes;
    const Span *spans;
    Walk *guesses;
    Walk *followed; // kMaxFollowed for each piece: the walks on from its guess
    int *reaches;   // the last piece walked, or 0 if the walks never resynchronised
    State *entries;
    Quad *sums;
    Quad *blocks; // eight for each block's coefficients, in zigzag order
    const Plane *planes;
    Word *result;
    int *flags;
    int span_count, piece_count, cell_count, cell_bits, jump_bits;
    int luma_blocks, mcu_blocks, mcu_columns;
    int stretch_blocks, block_count, components;
    int width, height;              // of the result
    int halved_across, halved_down; // colour, against the result
};
