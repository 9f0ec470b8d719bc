/* Calls function(blocks, width, height) with both as constants. They differ at most twofold. */
#ifndef FOURTAP_SIZES_H
#define FOURTAP_SIZES_H

#define SIZE_CASE(function, blocks, width, height) \
    case 16 * width + height: function(blocks, width, height); break;

/* clang-format off */
#define WITH_SIZES(function, blocks)                                              \
    switch (16 * (blocks)->width + (blocks)->height) {                            \
        SIZE_CASE(function, blocks, 1, 1) SIZE_CASE(function, blocks, 2, 1)       \
        SIZE_CASE(function, blocks, 1, 2) SIZE_CASE(function, blocks, 2, 2)       \
        SIZE_CASE(function, blocks, 4, 2) SIZE_CASE(function, blocks, 2, 4)       \
        SIZE_CASE(function, blocks, 4, 4) SIZE_CASE(function, blocks, 8, 4)       \
        SIZE_CASE(function, blocks, 4, 8) SIZE_CASE(function, blocks, 8, 8)       \
    }
/* clang-format on */

#endif
