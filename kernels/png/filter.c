/* PNG's row filters; png_filter.py says what they return. Every loop works on bytes alone, so
 * that compilers vectorise it at full width for AVX2, SSE2 or NEON. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

enum { NONE, SUB, UP, AVERAGE, PAETH };

typedef struct {
    const uint8_t *pixels, *zeros;
    uint8_t *filtered;
    Py_ssize_t top, bottom, row_bytes, channels;
    int predict;
} Band;

INLINE uint8_t least(uint8_t a, uint8_t b) { return a < b ? a : b; }
INLINE uint8_t most(uint8_t a, uint8_t b) { return a > b ? a : b; }

/* Paeth's choice without its 9-bit sums: the corner wins only from the middle third between
 * the two neighbours, and otherwise the neighbour farther from it does. */
INLINE uint8_t paeth(uint8_t left, uint8_t above, uint8_t corner) {
    uint8_t low = least(left, above), high = most(left, above);
    uint8_t over_low = most(corner, low) - low, under_high = high - least(corner, high);
    uint8_t choice = over_low <= (uint8_t)(under_high >> 1) ? high : corner;
    return under_high <= (uint8_t)(over_low >> 1) ? low : choice;
}

INLINE uint8_t prediction(int filter, uint8_t left, uint8_t above, uint8_t corner) {
    if (filter == SUB) return left;
    if (filter == UP) return above;
    if (filter == AVERAGE) return (uint8_t)((left & above) + ((left ^ above) >> 1));
    return paeth(left, above, corner);
}

/* GCC sums these with one SAD instruction, but only if it cannot see that `zero` is 0. */
INLINE int magnitude(uint8_t residue, uint8_t zero) {
    return abs(least(residue, (uint8_t)-residue) - zero);
}

INLINE int best_filter(const Band *band, const uint8_t *row, const uint8_t *above) {
    Py_ssize_t count = band->row_bytes, step = band->channels;
    if (!memcmp(row, above, (size_t)count)) return UP;
    int cost[PAETH + 1] = {0};
    for (Py_ssize_t i = 0; i < step; i++)
        for (int filter = SUB; filter <= PAETH; filter++)
            cost[filter] += magnitude(row[i] - prediction(filter, 0, above[i], 0), 0);
    for (Py_ssize_t i = step; i < count; i++)
        for (int filter = SUB; filter <= PAETH; filter++)
            cost[filter] += magnitude(
                row[i] - prediction(filter, row[i - step], above[i], above[i - step]),
                band->zeros[0]);
    int best = UP;
    for (int filter = SUB; filter <= PAETH; filter++)
        if (cost[filter] < cost[best]) best = filter;
    return best;
}

INLINE void apply(int filter, const Band *band, const uint8_t *restrict row,
                  const uint8_t *restrict above, uint8_t *restrict out) {
    Py_ssize_t count = band->row_bytes, step = band->channels;
    for (Py_ssize_t i = 0; i < step; i++) out[i] = row[i] - prediction(filter, 0, above[i], 0);
    for (Py_ssize_t i = step; i < count; i++)
        out[i] = row[i] - prediction(filter, row[i - step], above[i], above[i - step]);
}

INLINE void filter_band(const Band *band) {
    uint8_t *out = band->filtered;
    for (Py_ssize_t y = band->top; y < band->bottom; y++, out += 1 + band->row_bytes) {
        const uint8_t *row = band->pixels + y * band->row_bytes;
        const uint8_t *above = y ? row - band->row_bytes : band->zeros;
        out[0] = band->predict ? (uint8_t)best_filter(band, row, above) : NONE;
        switch (out[0]) {
        case SUB: apply(SUB, band, row, above, out + 1); break;
        case UP: apply(UP, band, row, above, out + 1); break;
        case AVERAGE: apply(AVERAGE, band, row, above, out + 1); break;
        case PAETH: apply(PAETH, band, row, above, out + 1); break;
        default: memcpy(out + 1, row, (size_t)band->row_bytes);
        }
    }
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static void filter_band_avx2(const Band *band) {
    filter_band(band);
}
#endif

static void dispatch(const Band *band) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) {
        filter_band_avx2(band);
        return;
    }
#endif
    filter_band(band);
}

static PyObject *filter_image(const Py_buffer *image, Band band) {
    if (image->ndim != 3 || image->itemsize != 1 || image->len == 0 || band.top < 0 ||
        band.bottom <= band.top || band.bottom > image->shape[0] ||
        image->len / image->shape[0] > INT_MAX / 128)
        return PyErr_Format(PyExc_ValueError, "expected HxWxC bytes and rows within them");
    band.pixels = image->buf;
    band.channels = image->shape[2];
    band.row_bytes = image->shape[1] * band.channels;

    uint8_t *zeros = calloc(1, (size_t)band.row_bytes);
    if (!zeros) return PyErr_NoMemory();
    PyObject *result =
        PyBytes_FromStringAndSize(NULL, (band.bottom - band.top) * (1 + band.row_bytes));
    if (result) {
        band.zeros = zeros;
        band.filtered = (uint8_t *)PyBytes_AsString(result);
        Py_BEGIN_ALLOW_THREADS
        dispatch(&band);
        Py_END_ALLOW_THREADS
    }
    free(zeros);
    return result;
}

static PyObject *filter_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *pixels;
    Py_buffer image;
    Band band = {0};
    if (!PyArg_ParseTuple(args, "Onnp", &pixels, &band.top, &band.bottom, &band.predict) ||
        PyObject_GetBuffer(pixels, &image, PyBUF_C_CONTIGUOUS) < 0)
        return NULL;
    PyObject *result = filter_image(&image, band);
    PyBuffer_Release(&image);
    return result;
}

static PyMethodDef methods[] = {
    {"filter_rows", filter_rows, METH_VARARGS, "See kernels.png.filters.filter_rows."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_png_filter",
                                 .m_methods = methods};

PyMODINIT_FUNC PyInit__png_filter(void) { return PyModuleDef_Init(&definition); }
