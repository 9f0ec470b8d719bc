/* Swaps an image's rows and columns. */
#include "../simd.h"

/* The cache lines of this many source rows survive from one column to the next. */
enum { TRANSPOSED_ROWS = 64 };

/* A pixel of three bytes moves as a word, whose spare byte the next pixel overwrites. The last
 * column and each run's last pixel move exactly, so that nothing beyond an array is touched. */
INLINE void transpose(const uint8_t *source, ptrdiff_t stride, ptrdiff_t width, ptrdiff_t height,
                      size_t channels, uint8_t *restrict out) {
    for (ptrdiff_t top = 0; top < height; top += TRANSPOSED_ROWS)
        for (ptrdiff_t x = 0; x < width; x++) {
            const uint8_t *from = source + top * stride + x * channels;
            uint8_t *to = out + (x * height + top) * channels;
            ptrdiff_t count = MIN(TRANSPOSED_ROWS, height - top);
            for (ptrdiff_t exact = x + 1 < width ? 1 : count; count > exact;
                 count--, from += stride, to += channels)
                memcpy(to, from, channels + (channels == 3));
            for (; count; count--, from += stride, to += channels) memcpy(to, from, channels);
        }
}
