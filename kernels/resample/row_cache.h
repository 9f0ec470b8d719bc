/* Prepared source rows, kept for the output rows that share them.
 *
 * The key is the source row: the next output row may advance by none or by many, or go back
 * in a mirrored image. Any `slots` consecutive rows can be held at once. */
#ifndef FOURTAP_ROW_CACHE_H
#define FOURTAP_ROW_CACHE_H

#include <stdlib.h>

#include "resample.h"

/* Vector loops may read or write this many bytes past the end of a working row. */
enum { ROW_SLACK = 128 };

typedef struct {
    void *block;
    char *rows;
    ptrdiff_t *held; /* source row + 1 for each slot; 0 when it is empty */
    ptrdiff_t slots, stride;
} RowCache;

INLINE bool row_cache_open(RowCache *cache, ptrdiff_t slots, ptrdiff_t row_bytes) {
    const ptrdiff_t line = 64;
    cache->slots = slots;
    cache->stride = (row_bytes + ROW_SLACK + line - 1) / line * line;
    cache->block = calloc(1, (size_t)(slots * cache->stride + line));
    cache->held = calloc((size_t)slots, sizeof *cache->held);
    if (!cache->block || !cache->held) return false;
    cache->rows = (char *)cache->block + (-(uintptr_t)cache->block & (uintptr_t)(line - 1));
    return true;
}

/* The slot for a source row. `*stale` says that the caller has to fill it. */
INLINE void *row_cache_slot(RowCache *cache, ptrdiff_t row, bool *stale) {
    ptrdiff_t slot = (uint32_t)row % (uint32_t)cache->slots;
    *stale = cache->held[slot] != row + 1;
    cache->held[slot] = row + 1;
    return cache->rows + slot * cache->stride;
}

INLINE void row_cache_close(RowCache *cache) {
    free(cache->block);
    free(cache->held);
}

#endif
