/* Converts 4:2:0 planes and palette indexes to RGB, in plain C that compilers vectorise. */
#include "../buffers.h"
#include "differences.h"
#include "transpose.h"

enum { FRACTION_BITS = 5, WHITE = 255 << FRACTION_BITS, RUN = 512 };

typedef struct {
    int black, luma, red_from_cr, green_from_cb, green_from_cr, blue_from_cb;
} Matrix;

/* One row of colour, and the two of brightness that it belongs to. */
typedef struct {
    const uint8_t *luma[2], *cb, *cr;
    uint8_t *out[2]; /* if only the first is given, each four pixels become one */
    ptrdiff_t count; /* of colour samples; at most RUN */
} Rows;

INLINE int16_t clipped(int16_t grey, int16_t term) {
    int16_t sum = (int16_t)(grey + term);
    sum = sum < 0 ? 0 : sum;
    return sum > WHITE ? WHITE : sum;
}

INLINE void interleave(uint8_t planes[3][2 * RUN], uint8_t *restrict out, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++)
        out[3 * i] = planes[0][i], out[3 * i + 1] = planes[1][i], out[3 * i + 2] = planes[2][i];
}

INLINE void convert(const Rows rows, const Matrix matrix) {
    int16_t terms[3][RUN], greys[2][2][RUN];
    uint8_t planes[3][2 * RUN];
    const int offset = 256 - matrix.black * matrix.luma;
    for (ptrdiff_t i = 0; i < rows.count; i++) {
        int blue = rows.cb[i] - 128, red = rows.cr[i] - 128;
        terms[0][i] = (int16_t)((red * matrix.red_from_cr + offset) >> 8);
        terms[1][i] =
            (int16_t)((blue * matrix.green_from_cb + red * matrix.green_from_cr + offset) >> 8);
        terms[2][i] = (int16_t)((blue * matrix.blue_from_cb + offset) >> 8);
    }
    for (int y = 0; y < 2; y++)
        for (ptrdiff_t i = 0; i < rows.count; i++)
            for (int x = 0; x < 2; x++) {
                uint16_t high = (uint16_t)(rows.luma[y][2 * i + x] << 8);
                greys[y][x][i] = (int16_t)((uint32_t)high * (uint16_t)matrix.luma >> 16);
            }
#define FINE(y, x) clipped(greys[y][x][i], terms[c][i])
    if (!rows.out[1]) {
        for (int c = 0; c < 3; c++)
            for (ptrdiff_t i = 0; i < rows.count; i++) {
                uint16_t sum = (uint16_t)(FINE(0, 0) + FINE(0, 1) + FINE(1, 0) + FINE(1, 1) + 64);
                planes[c][i] = (uint8_t)(sum >> (FRACTION_BITS + 2));
            }
        interleave(planes, rows.out[0], rows.count);
        return;
    }
    for (int y = 0; y < 2; y++) {
        for (int c = 0; c < 3; c++)
            for (ptrdiff_t i = 0; i < rows.count; i++)
                for (int x = 0; x < 2; x++)
                    planes[c][2 * i + x] = (uint8_t)((uint16_t)(FINE(y, x) + 16) >> FRACTION_BITS);
        interleave(planes, rows.out[y], 2 * rows.count);
    }
}

static void convert_portable(const Rows *rows, const Matrix *matrix) { convert(*rows, *matrix); }

#ifdef HAVE_AVX2
AVX2 static void convert_avx2(const Rows *rows, const Matrix *matrix) { convert(*rows, *matrix); }
#else
#define convert_avx2 convert_portable
#endif

static bool has_shape(const Py_buffer *view, ptrdiff_t height, ptrdiff_t width) {
    return view->shape[0] == height && view->shape[1] == width &&
           (view->ndim == 3 || width == 1 || view->strides[1] == 1);
}

static void convert_all(Py_buffer *const planes[3], const Py_buffer *out, const Matrix *matrix) {
    void (*run)(const Rows *, const Matrix *) =
        best_isa() == ISA_AVX2 ? convert_avx2 : convert_portable;
    ptrdiff_t height = planes[1]->shape[0], width = planes[1]->shape[1],
              step = out->shape[0] / height;
    for (ptrdiff_t y = 0; y < height; y++)
        for (ptrdiff_t x = 0; x < width; x += RUN) {
            uint8_t *first = row_of(out, step * y) + 3 * step * x;
            run(&(Rows){{row_of(planes[0], 2 * y) + 2 * x, row_of(planes[0], 2 * y + 1) + 2 * x},
                        row_of(planes[1], y) + x,
                        row_of(planes[2], y) + x,
                        {first, step == 2 ? first + out->strides[0] : NULL},
                        MIN(RUN, width - x)},
                matrix);
        }
}

static PyObject *py_to_rgb(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *arrays[4];
    Py_buffer *planes[3], *out = NULL;
    Matrix m;
    bool sound = PyArg_ParseTuple(args, "OOO(iiiiii)O", arrays, arrays + 1, arrays + 2, &m.black,
                                  &m.luma, &m.red_from_cr, &m.green_from_cb, &m.green_from_cr,
                                  &m.blue_from_cb, arrays + 3);
    for (int i = 0; sound && i < 3; i++)
        sound = (planes[i] = borrow(&buffers, arrays[i], PyBUF_STRIDES, "B", 2));
    if (sound && (sound = (out = borrow(&buffers, arrays[3], WRITE, "B", 3)))) {
        ptrdiff_t height = planes[1]->shape[0], width = planes[1]->shape[1];
        sound =
            (has_shape(planes[0], 2 * height, 2 * width) && has_shape(planes[1], height, width) &&
             has_shape(planes[2], height, width) && out->shape[2] == 3 &&
             (has_shape(out, height, width) || has_shape(out, 2 * height, 2 * width))) ||
            refuse("an array has the wrong shape");
    }
    Py_BEGIN_ALLOW_THREADS
    if (sound) convert_all(planes, out, &m);
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

/* Each pixel but the last few is written as a word, whose spare bytes the next overwrites. */
static void look_up(const uint8_t *indexes, ptrdiff_t count, const uint8_t *table, size_t channels,
                    uint8_t *out) {
    uint32_t words[256] = {0};
    for (size_t i = 0; i < 256; i++) memcpy(words + i, table + i * channels, channels);
    ptrdiff_t i = 0;
    for (; i < count - 4; i++, out += channels) memcpy(out, words + indexes[i], 4);
    for (; i < count; i++, out += channels) memcpy(out, words + indexes[i], channels);
}

static PyObject *py_look_up(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *arrays[3];
    Py_buffer *indexes = NULL, *table = NULL, *out = NULL;
    bool sound = PyArg_ParseTuple(args, "OOO", arrays, arrays + 1, arrays + 2) &&
                 (indexes = borrow(&buffers, arrays[0], READ, "B", 2)) &&
                 (table = borrow(&buffers, arrays[1], READ, "B", 2)) &&
                 (out = borrow(&buffers, arrays[2], WRITE, "B", 3)) &&
                 ((has_shape(out, indexes->shape[0], indexes->shape[1]) && out->shape[2] <= 4 &&
                   has_shape(table, 256, out->shape[2])) ||
                  refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    if (sound) look_up(indexes->buf, indexes->len, table->buf, (size_t)out->shape[2], out->buf);
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

/* An axis with one item may have any stride. */
static bool have_one_layout(const Py_buffer *first, const Py_buffer *second) {
    return !memcmp(first->shape, second->shape, 3 * sizeof *first->shape) &&
           (first->shape[1] == 1 || first->strides[1] == second->strides[1]) &&
           (first->shape[2] == 1 || (first->strides[2] == 1 && second->strides[2] == 1));
}

static PyObject *py_squared_distances(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *arrays[3];
    Py_buffer *first = NULL, *second = NULL, *out = NULL;
    bool sound = PyArg_ParseTuple(args, "OOO", arrays, arrays + 1, arrays + 2) &&
                 (first = borrow(&buffers, arrays[0], PyBUF_STRIDES, "B", 3)) &&
                 (second = borrow(&buffers, arrays[1], PyBUF_STRIDES, "B", 3)) &&
                 (out = borrow(&buffers, arrays[2], WRITE, "d", 1)) &&
                 ((have_one_layout(first, second) && out->shape[0] == first->shape[0]) ||
                  refuse("an array has the wrong shape"));
    for (ptrdiff_t y = 0; sound && y < out->shape[0]; y++)
        ((double *)out->buf)[y] =
            (double)squared_distance(row_of(first, y), row_of(second, y), first->strides[1],
                                     first->shape[1], first->shape[2]);
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_transpose(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *arrays[2];
    Py_buffer *in = NULL, *out = NULL;
    bool sound = PyArg_ParseTuple(args, "OO", arrays, arrays + 1) &&
                 (in = borrow_rows(&buffers, arrays[0], 0)) &&
                 (out = borrow(&buffers, arrays[1], WRITE, "B", 3)) &&
                 ((has_shape(out, in->shape[1], in->shape[0]) && out->shape[2] == in->shape[2]) ||
                  refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    UNROLL for (int channels = 1; channels <= 4; channels++)
        if (sound && channels == in->shape[2])
            transpose((Transposition){in->buf, out->buf, in->strides[0], in->shape[0] * channels},
                      in->shape[1], in->shape[0], channels);
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {
    {"transpose", py_transpose, METH_VARARGS, "See kernels.transposition."},
    {"to_rgb", py_to_rgb, METH_VARARGS, "See kernels.planes."},
    {"look_up", py_look_up, METH_VARARGS, "See kernels.planes."},
    {"squared_distances", py_squared_distances, METH_VARARGS, "See kernels.planes.differences."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_planes", .m_methods = methods};

PyMODINIT_FUNC PyInit__planes(void) { return PyModuleDef_Init(&definition); }
