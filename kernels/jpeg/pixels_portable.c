/* The transforms and the colour conversion in plain C. Sums wrap, as in SIMD. */
#include "accurate.h"
#include "sizes.h"

INLINE int32_t clamped(int32_t value, int32_t low, int32_t high) {
    return MIN(MAX(value, low), high);
}

/* Transforms only the lowest `columns` x `rows` frequencies. */
INLINE void transform_block(const Blocks *params, const int16_t *block, uint8_t *out, int columns,
                            int rows, int width, int height, const int16_t (*across)[8],
                            const int16_t (*down)[8]) {
    const int16_t *quantisers = params->component->quantisers;
    int16_t scaled[8][8];
    UNROLL for (int v = 0; v < rows; v++) {
        UNROLL
        for (int u = 0; u < columns; u++)
            scaled[v][u] = (int16_t)(block[ZIGZAG[v][u]] * quantisers[ZIGZAG[v][u]]);
    }
    for (int y = 0; y < height; y++) {
        int16_t row[8];
        for (int u = 0; u < columns; u++) {
            int32_t sum = 1 << (FIRST_SHIFT - 1);
            for (int v = 0; v < rows; v++) sum += down[y][v] * scaled[v][u];
            row[u] = (int16_t)clamped(sum >> FIRST_SHIFT, INT16_MIN, INT16_MAX);
        }
        for (int x = 0; x < width; x++) {
            int32_t sum = 257 << (SECOND_SHIFT - 1); /* level 128, and a half */
            for (int u = 0; u < columns; u++) sum += across[x][u] * row[u];
            out[y * params->out_stride + x] = (uint8_t)clamped(sum >> SECOND_SHIFT, 0, 255);
        }
    }
}

void transform_edge(const Blocks *block, int across, int down) {
    transform_block(block, block->blocks, block->out, 8, 8, block->width, block->height,
                    block->component->horizontal.matrices[across],
                    block->component->vertical.matrices[down]);
}

INLINE void transform_sized(const Blocks *shared, int width, int height) {
    const Component component = *shared->component; /* which no store can then alias */
    Blocks params = *shared;
    params.component = &component;
    for (ptrdiff_t i = 0; i < params.count; i++)
        transform_block(&params, params.blocks + i * params.block_step,
                        params.out + i * params.out_step, width, height, width, height,
                        component.horizontal.matrices[WHOLE], component.vertical.matrices[WHOLE]);
}

static void transform(const Blocks *blocks) { WITH_SIZES(transform_sized, blocks) }

/* Down the eight columns, into rows. Gives the magnitudes that went in, or-ed together. */
INLINE int32_t accurate_pass(const int32_t in[8][8], int32_t out[8][8], int shift) {
    int32_t largest = 0;
    for (int x = 0; x < 8; x++) {
        UNROLL for (int v = 0; v < 8; v++)
            largest |= in[v][x] ^ in[v][x] >> 31;
        UNROLL for (int i = 0; i < 4; i++) {
            const int16_t *turn = EVEN_FACTORS[i == 1 || i == 2];
            int32_t even = (in[0][x] + (i % 3 ? -in[4][x] : in[4][x])) * 8192 + (1 << (shift - 1));
            even += (in[2][x] * turn[0] + in[6][x] * turn[1]) * (i < 2 ? 1 : -1);
            int32_t odd = 0;
            UNROLL for (int k = 0; k < 4; k++)
                odd += in[2 * k + 1][x] * ODD_FACTORS[i][k];
            out[x][i] = (even + odd) >> shift, out[x][7 - i] = (even - odd) >> shift;
        }
    }
    return largest;
}

static bool transform_accurately(const Blocks *params) {
    const int16_t *quantisers = params->component->quantisers;
    int32_t largest = 0, largest_level = 0, rows[8][8], columns[8][8];
    for (ptrdiff_t i = 0; i < params->count; i++) {
        const int16_t *block = params->blocks + i * params->block_step;
        UNROLL for (int v = 0; v < 8; v++) {
            UNROLL
            for (int u = 0; u < 8; u++)
                rows[v][u] = (int16_t)(block[ZIGZAG[v][u]] * quantisers[ZIGZAG[v][u]]);
        }
        largest |= accurate_pass(rows, columns, ACCURATE_FIRST_SHIFT);
        largest |= accurate_pass(columns, rows, ACCURATE_SECOND_SHIFT);
        for (int y = 0; y < 8; y++) {
            uint8_t *out = params->out + i * params->out_step + y * params->out_stride;
            for (int x = 0; x < 8; x++) {
                largest_level |= rows[y][x] ^ rows[y][x] >> 31;
                out[x] = (uint8_t)clamped(rows[y][x] + 128, 0, 255);
            }
        }
    }
    return largest < MAX_COEFFICIENT && largest_level < MAX_LEVEL;
}

static void upsample(const Upsampling *row) { upsample_row(row); }

/* libjpeg's own constants, in 16 fraction bits. */
static void to_rgb(const uint8_t *restrict y, const uint8_t *restrict cb,
                   const uint8_t *restrict cr, uint8_t *restrict rgb, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) {
        int32_t blue = cb[i] - 128, red = cr[i] - 128, luma = (y[i] << 16) + 32768;
        rgb[3 * i] = (uint8_t)clamped((luma + 91881 * red) >> 16, 0, 255);
        rgb[3 * i + 1] = (uint8_t)clamped((luma - 22554 * blue - 46802 * red) >> 16, 0, 255);
        rgb[3 * i + 2] = (uint8_t)clamped((luma + 116130 * blue) >> 16, 0, 255);
    }
}

const PixelKernels portable_pixel_kernels = {transform, transform_accurately, upsample, to_rgb};
