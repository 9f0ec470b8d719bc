/* Four Huffman decoders that take turns in one thread, and so hide each other's latency.
 *
 * A lane may have started on a guess, or have run past the end of its data. Whatever it reads,
 * a step takes at most MAX_SYMBOL_BITS bits and one block, and callers bound the steps by that. */
#ifndef FOURTAP_LANES_H
#define FOURTAP_LANES_H

#include "jpeg.h"

enum { LANES = 4, LANE_BLOCKS = 1024, DATA_BYTES = 320 << 10, DATA_SLACK = 16 << 10 };

/* AddressSanitizer poisons these gaps, so that it notices an overrun from one array into the next.
 * Their odd size also spreads the lanes over the cache's sets. */
typedef struct {
    _Alignas(max_align_t) char bytes[320];
} Fence;

/* Block 0 stands for what came before, so `ends[0]` is where the lane started. */
typedef struct {
    _Alignas(max_align_t) int16_t coefficients[LANE_BLOCKS * 64];
    Fence fence_1;
    uint32_t ends[LANE_BLOCKS]; /* the bit after each block */
    Fence fence_2;
    uint8_t invalid[LANE_BLOCKS];
    Fence fence_3;
} Track;

/* This is one struct, so that one register reaches all of it. */
typedef struct {
    uint8_t data[DATA_BYTES + DATA_SLACK];
    Fence fence_1;
    Track tracks[LANES];
    uint16_t table_after[LANE_BLOCKS * 64]; /* for the symbol after each coefficient */
    Fence fence_2;
    Codes codes;
} Workspace;
_Static_assert(_Alignof(Workspace) <= _Alignof(max_align_t), "A workspace comes from malloc.");

typedef struct {
    size_t bit;
    size_t last; /* the coefficient that the lane wrote last */
} Lane;

INLINE Lane start_lane(Workspace *space, int track, size_t bit) {
    space->tracks[track].ends[0] = (uint32_t)bit;
    return (Lane){bit, 63};
}

INLINE size_t whole_blocks(Lane lane) { return (lane.last + 1) / 64 - 1; }

/* Returns how many steps are sure to stay within the buffers. */
INLINE size_t safe_steps(Lane lane) {
    size_t bits = 8 * (DATA_BYTES + DATA_SLACK - 8);
    return MIN(LANE_BLOCKS - 1 - whole_blocks(lane), (bits - lane.bit) / MAX_SYMBOL_BITS);
}

/* Decodes one symbol, and returns the word's remaining bits. Only a long code takes a branch. */
INLINE uint64_t step(Workspace *space, Track *track, Lane *lane, uint64_t word) {
    const Codes *codes = &space->codes;
    size_t at = space->table_after[lane->last] + (word >> (64 - FIRST_BITS));
    size_t bits = codes->entries[at].bits;
    if (__builtin_expect(!bits, 0)) {
        AS_WRITTEN(at); /* or every step would work out the address that only this path needs */
        at = (size_t)(second_entry(codes, &codes->entries[at], word) - codes->entries);
        bits = codes->entries[at].bits;
        if (codes->entries[at].advance == INVALID) track->invalid[(lane->last + 1) / 64] = true;
    }
    AS_WRITTEN(at);
    size_t block_end = (lane->last + 1) | 63, reached = lane->last + codes->entries[at].advance;
    lane->last = (size_t)MIN((ptrdiff_t)reached, (ptrdiff_t)block_end); /* signed is quicker */
    lane->bit += bits;
    uint64_t rest = word << bits;
    track->ends[block_end >> 6] = (uint32_t)lane->bit;
    track->coefficients[lane->last] = (int16_t)(codes->entries[at].bias + (word >> (-bits & 63)));
    return rest;
}

INLINE void step_twice(Workspace *space, int track, Lane *lane) {
    uint64_t word = step(space, &space->tracks[track], lane, peek(space->data, lane->bit));
    step(space, &space->tracks[track], lane, word);
}

INLINE void step_together(Workspace *space, Lane *lanes, size_t pairs) {
    Lane a = lanes[0], b = lanes[1], c = lanes[2], d = lanes[3];
    while (pairs--) {
        step_twice(space, 0, &a);
        step_twice(space, 1, &b);
        step_twice(space, 2, &c);
        step_twice(space, 3, &d);
    }
    lanes[0] = a, lanes[1] = b, lanes[2] = c, lanes[3] = d;
}

/* Runs one lane until it has that many whole blocks. False if the buffers end first. */
INLINE bool step_alone(Workspace *space, int track, Lane *shared, size_t blocks) {
    Lane lane = *shared;
    size_t steps;
    while (whole_blocks(lane) < blocks && (steps = safe_steps(lane)))
        for (; steps && lane.last < 64 * blocks + 63; steps--)
            step(space, &space->tracks[track], &lane, peek(space->data, lane.bit));
    *shared = lane;
    return whole_blocks(lane) >= blocks;
}

#endif
