/* Each function accepts any bytes, and returns true only if they validly filled its output. */
#ifndef FOURTAP_LZW_H
#define FOURTAP_LZW_H

#include "../simd.h"

bool read_gif_frame(const uint8_t *data, size_t size, uint8_t *out, size_t count);

/* With a `step`, each byte of a row is a difference from the one that far before it. */
bool read_tiff_strip(const uint8_t *data, size_t size, uint8_t *out, size_t rows, size_t row_bytes,
                     size_t step);

#endif
