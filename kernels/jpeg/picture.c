/* Turns the MCUs that the region needs into pixels, a row of them at a time.
 *
 * When shrinking, each component is transformed straight to the result's resolution, so subsampled
 * colour keeps more of its frequencies, and needs no upsampling. */
#include <stdlib.h>

#include "jpeg.h"

typedef struct {
    uint8_t *rows; /* one row of MCUs, below the previous one's last row of pixels */
    ptrdiff_t stride;
    int block_width, block_height;
} Plane;

typedef struct {
    const Header *header;
    Layout layout;
    const PixelKernels *kernels;
    Canvas canvas;
    ptrdiff_t left, top, width, height; /* the region's cells, or its wanted rows */
    ptrdiff_t first_column, end_column; /* of MCUs */
    ptrdiff_t done;                     /* the rows that are finished */
    int mcu_height;                     /* in cells */
    bool is_upsampled, is_in_range;
    Plane planes[3];
    uint8_t *colour[2];
    uint16_t *sums;
    uint8_t *line;     /* of the region, if it is averaged */
    uint16_t *columns; /* the column sums of the lines in one cell */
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
    const Plane *plane = picture->planes + place.component;
    return (Blocks){
        .component = component,
        .out = plane->rows + place.y * plane->block_height * plane->stride +
               (column * component->across + place.x) * plane->block_width,
        .out_step = component->across * plane->block_width,
        .out_stride = plane->stride,
        .width = plane->block_width,
        .height = plane->block_height,
    };
}

static int offset_of(const Mcus *mcus, int block) {
    return mcus->offsets ? mcus->offsets[block] : 64 * block;
}

/* The lanes skipped what an edge block needs, so it is decoded again. */
static void redo_edge(const Mcus *mcus, ptrdiff_t index, int component, Blocks block, int across,
                      int down) {
    int16_t whole[64];
    if (mcus->starts) {
        size_t bit = mcus->starts[index];
        decode_block(mcus->codes, component, mcus->data, &bit, whole);
        whole[0] = block.blocks[0];
        block.blocks = whole;
    }
    transform_edge(&block, across, down);
}

/* `count` MCUs of one row, from the one at `index` in `mcus`. */
static void transform_mcus(Picture *picture, const Mcus *mcus, ptrdiff_t index, ptrdiff_t count) {
    const Layout *layout = &picture->layout;
    ptrdiff_t row = (mcus->first + index) / layout->columns;
    ptrdiff_t column = (mcus->first + index) % layout->columns;
    for (int b = 0; b < layout->blocks; b++) {
        Place place = place_of(picture, b);
        Blocks blocks = blocks_at(picture, place, column);
        blocks.block_step = offset_of(mcus, layout->blocks);
        blocks.blocks = mcus->blocks + index * blocks.block_step + offset_of(mcus, b);
        blocks.count = count;
        if (picture->header->shrink == 1) {
            picture->is_in_range &= picture->kernels->transform_accurately(&blocks);
            continue;
        }
        picture->kernels->transform(&blocks);
        const Component *own = blocks.component;
        int down = edge_of(&own->vertical, row * own->down + place.y);
        /* An edge across can lie only in the region's first or last MCU. */
        for (ptrdiff_t i = 0; i < count; i = down ? i + 1 : MAX(i + 1, count - 1)) {
            int across = edge_of(&own->horizontal, (column + i) * own->across + place.x);
            if (!across && !down) continue;
            Blocks edge = blocks_at(picture, place, column + i);
            edge.blocks = blocks.blocks + i * blocks.block_step;
            redo_edge(mcus, (index + i) * layout->blocks + b, place.component, edge, across, down);
        }
    }
}

/* The next row of cells that is wanted, or one far beyond the picture. */
static ptrdiff_t next_row(const Picture *picture) {
    const Canvas *canvas = &picture->canvas;
    if (picture->done == picture->height) return INT32_MAX;
    return picture->top + (canvas->rows ? canvas->rows[picture->done] : picture->done);
}

/* A component's samples for row `y`, from the canvas's left. `top` is the first row in the planes. */
static const uint8_t *samples_of(const Picture *picture, int component, ptrdiff_t y,
                                 ptrdiff_t top) {
    const Plane *plane = picture->planes + component;
    const Header *header = picture->header;
    if (!component || !picture->is_upsampled)
        return plane->rows + (y - top) * plane->stride + picture->left;
    int across = header->components->across - 1, down = header->components->down - 1;
    ptrdiff_t width = (header->width + across) >> across, height = (header->height + down) >> down;
    ptrdiff_t first = header->left >> across, end = (header->right + across) >> across;
    ptrdiff_t near = y >> down, far = MIN(MAX(near + (y % 2 ? down : -down), 0), height - 1);
    Upsampling row = {
        .near = plane->rows + (near - (top >> down)) * plane->stride + first,
        .far = plane->rows + (far - (top >> down)) * plane->stride + first,
        .sums = picture->sums,
        .out = picture->colour[component - 1],
        .count = end - first,
        .before = first ? -1 : 0,
        .after = MIN(end, width - 1) - first,
        .halved_across = across,
        .halved_down = down,
        .is_odd_row = y % 2,
    };
    if (across && width <= 2) /* libjpeg leaves these as blocks */
        for (ptrdiff_t i = 0; i < 2 * row.count; i++) row.out[i] = row.near[i / 2];
    else
        picture->kernels->upsample(&row);
    return row.out + (header->left & across);
}

/* Cells lie on the picture's grid, and count only what is within the region. */
static void average_line(Picture *picture, ptrdiff_t y) {
    const Header *header = picture->header;
    const ptrdiff_t box = picture->canvas.box, channels = header->component_count;
    const ptrdiff_t samples = picture->width * channels;
    uint16_t *restrict columns = picture->columns;
    const uint8_t *restrict line = picture->line;
    for (ptrdiff_t i = 0; i < samples; i++) columns[i] = (uint16_t)(columns[i] + line[i]);
    if ((y + 1) % box && y + 1 < header->bottom) return;
    ptrdiff_t lines = y + 1 - MAX(y - y % box, header->top), row = y / box - header->top / box;
    uint8_t *out = picture->canvas.pixels + row * picture->canvas.width * channels;
    for (ptrdiff_t x = 0, end = box - header->left % box; x < picture->width; x = end, end += box) {
        unsigned count = (unsigned)((MIN(end, picture->width) - x) * lines);
        for (ptrdiff_t c = 0; c < channels; c++) {
            unsigned sum = count / 2;
            for (ptrdiff_t i = x; i < MIN(end, picture->width); i++)
                sum += columns[i * channels + c];
            *out++ = (uint8_t)(sum / count);
        }
    }
    memset(columns, 0, (size_t)samples * sizeof *columns);
}

static void finish_row(Picture *picture, ptrdiff_t row) {
    ptrdiff_t top = row * picture->mcu_height, channels = picture->header->component_count;
    /* With upsampling, the last row of pixels needs the colour of the next row of MCUs. */
    bool waits = picture->is_upsampled && row + 1 < picture->layout.rows;
    for (ptrdiff_t y; (y = next_row(picture)) < top + picture->mcu_height - waits;
         picture->done++) {
        bool is_averaged = picture->canvas.box > 1;
        uint8_t *out = is_averaged
                           ? picture->line
                           : picture->canvas.pixels + picture->done * picture->width * channels;
        const uint8_t *luma = samples_of(picture, 0, y, top);
        if (channels == 1)
            memcpy(out, luma, (size_t)picture->width);
        else
            picture->kernels->to_rgb(luma, samples_of(picture, 1, y, top),
                                     samples_of(picture, 2, y, top), out, picture->width);
        if (is_averaged) average_line(picture, y);
    }
    for (int c = 0; waits && c < channels; c++) {
        Plane *plane = picture->planes + c;
        ptrdiff_t last = (8 * picture->header->components[c].down - 1) * plane->stride;
        memcpy(plane->rows - plane->stride, plane->rows + last, (size_t)plane->stride);
    }
}

static void paint(void *context, const Mcus *mcus) {
    Picture *picture = context;
    const Layout *layout = &picture->layout;
    for (ptrdiff_t done = 0, count; done < mcus->count; done += count) {
        ptrdiff_t row = (mcus->first + done) / layout->columns;
        ptrdiff_t column = (mcus->first + done) % layout->columns;
        count = MIN(mcus->count - done, layout->columns - column);
        if (next_row(picture) >= (row + 1) * picture->mcu_height + picture->is_upsampled) continue;
        ptrdiff_t from = MAX(column, picture->first_column);
        ptrdiff_t to = MIN(column + count, picture->end_column);
        if (from < to) transform_mcus(picture, mcus, done + from - column, to - from);
        if (column + count == layout->columns) finish_row(picture, row);
    }
}

static ptrdiff_t first_row_from(const Picture *picture, ptrdiff_t mcu) {
    return (mcu + picture->layout.columns - 1) / picture->layout.columns;
}

/* Counts the wanted rows that belong to the pieces before this MCU. An upsampled row of MCUs needs
 * the colour above it for its first row of pixels, so that row is counted as theirs. */
static ptrdiff_t rows_before(const Picture *picture, ptrdiff_t mcu) {
    Picture probe = *picture;
    ptrdiff_t y =
        mcu ? first_row_from(picture, mcu) * picture->mcu_height + picture->is_upsampled : 0;
    while (next_row(&probe) < y) probe.done++;
    return probe.done;
}

static void start_at(void *context, ptrdiff_t mcu) {
    Picture *picture = context;
    picture->done = rows_before(picture, mcu);
}

static ptrdiff_t end_at(void *context, ptrdiff_t mcu) {
    Picture *picture = context;
    picture->height = rows_before(picture, mcu);
    ptrdiff_t rows = first_row_from(picture, mcu) + picture->is_upsampled;
    return MIN(rows * picture->layout.columns, picture->layout.mcus);
}

static void copy(void *context, const Mcus *mcus) {
    const Picture *picture = context;
    ptrdiff_t size = 64 * picture->layout.blocks;
    memcpy(picture->coefficients + mcus->first * size, mcus->blocks,
           (size_t)(mcus->count * size) * sizeof(int16_t));
}

static bool is_a_factor(int shrink) {
    return shrink == 1 || shrink == 2 || shrink == 4 || shrink == 8;
}

/* Returns false unless the scan is grey, or has three components with full-size luma. */
static bool open_picture(Picture *picture, Consumer *consumer) {
    const Header *header = picture->header;
    Layout *layout = &picture->layout;
    int shrink = header->shrink, count = header->component_count;
    if (!lay_out(header, layout) || (count != 1 && count != 3) || !is_a_factor(shrink))
        return false;
    picture->mcu_height = layout->mcu_height / shrink;
    picture->left = header->left / shrink, picture->top = header->top / shrink;
    picture->is_upsampled = shrink == 1 && layout->blocks > 3;
    int margin = 2 * picture->is_upsampled;
    picture->first_column = MAX(header->left - margin, 0) / layout->mcu_width;
    picture->end_column = (header->right + margin - 1) / layout->mcu_width + 1;
    for (int c = 0; c < count; c++) {
        int across = header->components[c].across, down = header->components[c].down;
        if (MAX(across, down) > (c || count == 1 ? 1 : 2)) return false;
        int width = MIN(layout->mcu_width / shrink / across, 8);
        int height = MIN(picture->mcu_height / down, 8);
        picture->planes[c] = (Plane){NULL, layout->columns * across * width, width, height};
        consumer->wanted[c] = 1 + ZIGZAG[height - 1][width - 1];
    }
    return true;
}

bool fits(const Header *header, const Canvas *canvas) {
    if (!is_a_factor(header->shrink) || !is_a_factor(canvas->box) ||
        (canvas->box > 1 && (header->shrink > 1 || canvas->rows)))
        return false;
    int shrink = header->shrink * canvas->box;
    ptrdiff_t height = (header->bottom + shrink - 1) / shrink - header->top / shrink;
    for (ptrdiff_t i = 0; canvas->rows && i < canvas->height; i++)
        if (canvas->rows[i] <= (i ? canvas->rows[i - 1] : -1) || canvas->rows[i] >= height)
            return false;
    return canvas->width == (header->right + shrink - 1) / shrink - header->left / shrink &&
           (canvas->rows || canvas->height == height);
}

Outcome decode_pixels(const Header *header, Coded *coded, const Canvas *canvas, Isa isa) {
    Picture picture = {.header = header,
                       .kernels = &portable_pixel_kernels,
                       .canvas = *canvas,
                       .is_in_range = true};
    Consumer consumer = {
        .take = paint, .context = &picture, .start_at = start_at, .end_at = end_at};
    /* An averaged cell could lie in two pieces. */
    if (!open_picture(&picture, &consumer) || (coded->piece && canvas->box > 1)) return ANOMALY;
#ifdef HAVE_AVX2
    if (isa == ISA_AVX2) picture.kernels = &avx2_pixel_kernels;
#endif
    bool is_averaged = canvas->box > 1;
    picture.width = is_averaged ? header->right - header->left : canvas->width;
    picture.height = is_averaged ? header->bottom - header->top : canvas->height;
    void *held[8] = {0};
    bool has_memory = true;
    for (int c = 0; c < header->component_count; c++) {
        Plane *plane = picture.planes + c;
        int rows = 1 + plane->block_height * header->components[c].down;
        has_memory &= (held[c] = malloc((size_t)(plane->stride * rows))) != NULL;
        plane->rows = held[c] ? (uint8_t *)held[c] + plane->stride : NULL;
    }
    static const size_t BYTES[5] = {1, 1, 1, 3, 6};
    for (int i = 0; i < 5; i++)
        has_memory &= (held[3 + i] = calloc((size_t)picture.width + 8, BYTES[i])) != NULL;
    picture.colour[0] = held[3], picture.colour[1] = held[4], picture.sums = held[5];
    picture.line = held[6], picture.columns = held[7];
    Outcome outcome =
        !has_memory     ? NO_MEMORY
        : coded->passes ? decode_progressive(header, &picture.layout, coded, &consumer, isa)
        : coded->piece
            ? decode_piece(header, &picture.layout, coded, &consumer, isa)
            : decode_entropy(header, &picture.layout, coded->data, coded->size, &consumer, isa);
    for (int i = 0; i < 8; i++) free(held[i]);
    return outcome == DONE && !picture.is_in_range ? ANOMALY : outcome;
}

Outcome decode_coefficients(const Header *header, const uint8_t *data, size_t size, int16_t *out,
                            Isa isa) {
    Picture picture = {.header = header, .coefficients = out};
    Consumer consumer = {.take = copy, .context = &picture};
    if (!open_picture(&picture, &consumer)) return ANOMALY;
    return decode_entropy(header, &picture.layout, data, size, &consumer, isa);
}
