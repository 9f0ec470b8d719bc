/* Turns MCUs into the shrunk picture, a row of them at a time.
 *
 * Each component is transformed straight to the result's resolution, so subsampled colour keeps
 * more of its frequencies, and needs no upsampling. */
#include <stdlib.h>

#include "jpeg.h"

typedef struct {
    const Header *header;
    Layout layout;
    const PixelKernels *kernels;
    ptrdiff_t width, height; /* of the result */
    int mcu_width, mcu_height;
    uint8_t *planes[3], *pixels;
    ptrdiff_t stride;
    int16_t *coefficients;
} Picture;

/* One of an MCU's blocks. */
typedef struct {
    int component, x, y;
} Place;

static Place place_of(const Picture *picture, int block) {
    const Component *luma = picture->header->components;
    int component = picture->layout.component[block];
    return component ? (Place){component, 0, 0}
                     : (Place){0, block % luma->across, block / luma->across};
}

static Blocks blocks_at(const Picture *picture, Place place, ptrdiff_t column) {
    const Component *component = picture->header->components + place.component;
    int width = picture->mcu_width / component->across;
    int height = picture->mcu_height / component->down;
    return (Blocks){
        .component = component,
        .block_step = 64 * picture->layout.blocks,
        .out = picture->planes[place.component] + place.y * height * picture->stride +
               column * picture->mcu_width + place.x * width,
        .out_step = picture->mcu_width,
        .out_stride = picture->stride,
        .width = width,
        .height = height,
    };
}

/* Whether a side of `length` pixels ends inside this block of a component, short of its end. */
static bool ends_inside(ptrdiff_t length, int mcu_length, int factor, ptrdiff_t mcu, int block) {
    ptrdiff_t samples = (length * 8 * factor + mcu_length - 1) / mcu_length;
    return samples % 8 && samples / 8 == mcu * factor + block;
}

/* The lanes skipped what edge blocks need, so those are decoded again. */
static void redo_edges(const Picture *picture, const Mcus *mcus, ptrdiff_t index) {
    const Layout *layout = &picture->layout;
    ptrdiff_t row = (mcus->first + index) / layout->columns;
    ptrdiff_t column = (mcus->first + index) % layout->columns;
    for (int b = 0; b < layout->blocks; b++) {
        Place place = place_of(picture, b);
        Blocks block = blocks_at(picture, place, column);
        bool across = ends_inside(picture->header->width, layout->mcu_width,
                                  block.component->across, column, place.x);
        bool down = ends_inside(picture->header->height, layout->mcu_height, block.component->down,
                                row, place.y);
        if (!across && !down) continue;
        int16_t whole[64];
        size_t bit = mcus->starts[index * layout->blocks + b];
        decode_block(mcus->codes, place.component, mcus->data, &bit, whole);
        whole[0] = mcus->blocks[64 * (index * layout->blocks + b)];
        block.blocks = whole;
        transform_edge(&block, across, down);
    }
}

static void finish_row(const Picture *picture, ptrdiff_t row) {
    ptrdiff_t top = row * picture->mcu_height, channels = picture->header->component_count;
    for (ptrdiff_t y = 0; y < MIN(picture->mcu_height, picture->height - top); y++) {
        uint8_t *out = picture->pixels + (top + y) * picture->width * channels;
        ptrdiff_t at = y * picture->stride;
        if (channels == 1)
            memcpy(out, picture->planes[0] + at, (size_t)picture->width);
        else
            picture->kernels->to_rgb(picture->planes[0] + at, picture->planes[1] + at,
                                     picture->planes[2] + at, out, picture->width);
    }
}

static void paint(void *context, const Mcus *mcus) {
    const Picture *picture = context;
    const Layout *layout = &picture->layout;
    for (ptrdiff_t done = 0, count; done < mcus->count; done += count) {
        ptrdiff_t row = (mcus->first + done) / layout->columns;
        ptrdiff_t column = (mcus->first + done) % layout->columns;
        count = MIN(mcus->count - done, layout->columns - column);
        for (int b = 0; b < layout->blocks; b++) {
            Blocks blocks = blocks_at(picture, place_of(picture, b), column);
            blocks.blocks = mcus->blocks + done * blocks.block_step + 64 * b;
            blocks.count = count;
            picture->kernels->transform(&blocks);
        }
        bool ends_row = column + count == layout->columns;
        for (ptrdiff_t i = row + 1 == layout->rows ? 0 : count - ends_row; i < count; i++)
            redo_edges(picture, mcus, done + i);
        if (ends_row) finish_row(picture, row);
    }
}

static void copy(void *context, const Mcus *mcus) {
    const Picture *picture = context;
    ptrdiff_t size = 64 * picture->layout.blocks;
    memcpy(picture->coefficients + mcus->first * size, mcus->blocks,
           (size_t)(mcus->count * size) * sizeof(int16_t));
}

/* False unless it is grey or has three components, of which only the first is not subsampled. */
static bool open_picture(Picture *picture, Consumer *consumer) {
    const Header *header = picture->header;
    int shrink = header->shrink, count = header->component_count;
    if (!lay_out(header, &picture->layout) || (count != 1 && count != 3) ||
        (shrink != 1 && shrink != 2 && shrink != 4 && shrink != 8))
        return false;
    picture->mcu_width = picture->layout.mcu_width / shrink;
    picture->mcu_height = picture->layout.mcu_height / shrink;
    picture->width = (header->width + shrink - 1) / shrink;
    picture->height = (header->height + shrink - 1) / shrink;
    picture->stride = picture->layout.columns * picture->mcu_width;
    for (int c = 0; c < count; c++) {
        int across = header->components[c].across, down = header->components[c].down;
        if (MAX(across, down) > (c || count == 1 ? 1 : 2)) return false;
        int width = MIN(picture->mcu_width / across, 8), height = MIN(picture->mcu_height / down, 8);
        consumer->wanted[c] = 1 + ZIGZAG[height - 1][width - 1];
    }
    return true;
}

Outcome decode_pixels(const Header *header, const uint8_t *data, size_t size, uint8_t *pixels,
                      Isa isa) {
    Picture picture = {.header = header, .kernels = &portable_pixel_kernels, .pixels = pixels};
    Consumer consumer = {.take = paint, .context = &picture};
    if (header->shrink == 1 || !open_picture(&picture, &consumer)) return ANOMALY;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) picture.kernels = &avx2_pixel_kernels;
#endif
    for (int c = 0; c < 3; c++)
        picture.planes[c] = malloc((size_t)(picture.stride * picture.mcu_height));
    Outcome outcome = picture.planes[0] && picture.planes[1] && picture.planes[2]
                          ? decode_entropy(header, &picture.layout, data, size, &consumer, isa)
                          : NO_MEMORY;
    for (int c = 0; c < 3; c++) free(picture.planes[c]);
    return outcome;
}

Outcome decode_coefficients(const Header *header, const uint8_t *data, size_t size, int16_t *out,
                            Isa isa) {
    Picture picture = {.header = header, .coefficients = out};
    Consumer consumer = {.take = copy, .context = &picture};
    if (!open_picture(&picture, &consumer)) return ANOMALY;
    return decode_entropy(header, &picture.layout, data, size, &consumer, isa);
}
