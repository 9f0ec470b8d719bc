/* The low-pass transform and the colour conversion in plain C. Sums wrap, as in SIMD. */
#include "jpeg.h"
#include "sizes.h"

INLINE int32_t clamped(int32_t value, int32_t low, int32_t high) {
    return MIN(MAX(value, low), high);
}

/* From the lowest `columns` x `rows` frequencies. */
INLINE void transform_block(const Blocks *job, const int16_t *block, uint8_t *out, int columns,
                            int rows, int width, int height, const int16_t (*across)[8],
                            const int16_t (*down)[8]) {
    const int16_t *quantisers = job->component->quantisers;
    int16_t scaled[8][8];
    UNROLL for (int v = 0; v < rows; v++)
        UNROLL for (int u = 0; u < columns; u++)
            scaled[v][u] = (int16_t)(block[ZIGZAG[v][u]] * quantisers[ZIGZAG[v][u]]);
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
            out[y * job->out_stride + x] = (uint8_t)clamped(sum >> SECOND_SHIFT, 0, 255);
        }
    }
}

void transform_edge(const Blocks *block, bool last_across, bool last_down) {
    const Basis *across = &block->component->horizontal, *down = &block->component->vertical;
    transform_block(block, block->blocks, block->out, 8, 8, block->width, block->height,
                    last_across ? across->edge : across->whole,
                    last_down ? down->edge : down->whole);
}

INLINE void transform_sized(const Blocks *shared, int width, int height) {
    const Component component = *shared->component; /* which no store can then alias */
    Blocks job = *shared;
    job.component = &component;
    for (ptrdiff_t i = 0; i < job.count; i++)
        transform_block(&job, job.blocks + i * job.block_step, job.out + i * job.out_step, width,
                        height, width, height, component.horizontal.whole,
                        component.vertical.whole);
}

static void transform(const Blocks *blocks) { WITH_SIZES(transform_sized, blocks) }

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

const PixelKernels portable_pixel_kernels = {transform, to_rgb};
