/* Builds one Huffman code, for every byte and the end of the block, from a sample.
 *
 * Residues beyond 16 either way are rare, so those share a length in groups of sixteen. That costs
 * next to nothing, and lets pack_avx2.c look codes up with shuffles. */
#include <stdlib.h>

#include "png.h"

enum { GROUP_BITS = 4, LEAVES = SYMBOLS - 14 * (GROUP - 1), NODES = 2 * LEAVES - 1 };

typedef struct {
    uint64_t weight;
    int first, bits; /* the leaf stands for 2^bits symbols */
} Leaf;

/* Counts into several tables, as a run of equal bytes would wait on one counter. */
static void count_bytes(const uint8_t *sample, size_t size, uint64_t *counts) {
    uint32_t partial[4][256] = {{0}};
    size_t i = 0;
    for (; i + 4 <= size; i += 4) {
        UNROLL
        for (int k = 0; k < 4; k++)
            partial[k][sample[i + k]]++;
    }
    for (; i < size; i++) partial[0][sample[i]]++;
    for (int byte = 0; byte < 256; byte++)
        for (int k = 0; k < 4; k++) counts[byte] += partial[k][byte];
}

static int lighter_first(const void *one, const void *other) {
    const Leaf *a = one, *b = other;
    return a->weight == b->weight ? a->first - b->first : a->weight < b->weight ? -1 : 1;
}

static void rank_leaves(const uint64_t *counts, uint64_t least_count, Leaf *leaves) {
    for (int n = 0, symbol = 0; n < LEAVES; n++) {
        Leaf leaf = {0, symbol, symbol >= GROUP && symbol < 256 - GROUP ? GROUP_BITS : 0};
        while (symbol < leaf.first + (1 << leaf.bits)) leaf.weight += counts[symbol++];
        leaf.weight = MAX(leaf.weight, least_count << leaf.bits);
        leaves[n] = leaf;
    }
    qsort(leaves, LEAVES, sizeof *leaves, lighter_first);
}

/* Huffman's algorithm. Joined nodes ascend as the leaves do, so it needs no heap.
 * Gives the longest length. */
static uint32_t find_lengths(const Leaf *leaves, uint32_t *lengths) {
    uint64_t weights[NODES] = {0};
    uint32_t depths[NODES] = {0}, longest = 0;
    int parents[NODES], leaf = 0, node = LEAVES;
    for (int n = 0; n < LEAVES; n++) weights[n] = leaves[n].weight;
    for (int parent = LEAVES; parent < NODES; parent++)
        for (int side = 0; side < 2; side++) {
            bool takes_leaf = leaf < LEAVES && (node == parent || weights[leaf] <= weights[node]);
            int child = takes_leaf ? leaf++ : node++;
            weights[parent] += weights[child], parents[child] = parent;
        }
    for (int child = NODES - 2; child >= 0; child--) depths[child] = depths[parents[child]] + 1;
    for (int n = 0; n < LEAVES; n++) {
        uint32_t length = depths[n] + (uint32_t)leaves[n].bits;
        for (int k = 0; k < 1 << leaves[n].bits; k++) lengths[leaves[n].first + k] = length;
        longest = MAX(longest, length);
    }
    return longest;
}

static void assign_codes(const uint32_t *lengths, uint32_t *codes) {
    uint32_t next[LONGEST_CODE + 2] = {0};
    for (int symbol = 0; symbol < SYMBOLS; symbol++) next[lengths[symbol] + 1]++;
    for (int length = 1; length <= LONGEST_CODE; length++)
        next[length] = (next[length] + next[length - 1]) << 1;
    for (int symbol = 0; symbol < SYMBOLS; symbol++)
        codes[symbol] = reversed(next[lengths[symbol]]++, lengths[symbol]);
}

uint64_t build_code(const uint8_t *sample, size_t size, uint32_t *codes, uint32_t *lengths) {
    uint64_t counts[SYMBOLS] = {0}, bits = 0;
    Leaf leaves[LEAVES];
    count_bytes(sample, size, counts);
    for (int symbol = 0; symbol < SYMBOLS; symbol++) counts[symbol] <<= LONGEST_CODE;
    /* Raising the rarest counts costs next to nothing, and shortens the longest codes. */
    for (uint64_t least_count = size + 1;; least_count += least_count / 4 + 1) {
        rank_leaves(counts, least_count, leaves);
        if (find_lengths(leaves, lengths) <= LONGEST_CODE) break;
    }
    assign_codes(lengths, codes);
    for (int symbol = 0; symbol < SYMBOLS; symbol++) bits += counts[symbol] * lengths[symbol];
    return bits >> LONGEST_CODE;
}
