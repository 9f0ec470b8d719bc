/* Converts colours in place with the tables of tables.py.
 *
 * A table entry holds what one input level adds to red, green and blue, so a pixel's whole matrix
 * product is two vector additions. That needs no gather, which many processors run slowly. */
#include "../buffers.h"

enum { LIGHT_BITS = 14, FULL_LIGHT = 1 << LIGHT_BITS, RUN = 64 };

typedef int32_t Terms __attribute__((vector_size(16), aligned(4)));
typedef struct {
    const Terms (*terms)[256];
    const uint8_t *levels; /* FULL_LIGHT + 1 of them */
} Tables;
typedef void Convert(Tables tables, uint8_t *pixel, ptrdiff_t count, int channels);

INLINE Terms sum_for(const Tables tables, const uint8_t *pixel) {
    return tables.terms[0][pixel[0]] + tables.terms[1][pixel[1]] + tables.terms[2][pixel[2]];
}

INLINE void write_levels(const Tables tables, uint8_t *pixel, const uint16_t light[4]) {
    uint8_t red = tables.levels[light[0]], green = tables.levels[light[1]];
    uint8_t blue = tables.levels[light[2]];
    pixel[0] = red, pixel[1] = green, pixel[2] = blue;
}

static void convert_portable(const Tables tables, uint8_t *pixel, ptrdiff_t count, int channels) {
    for (; count--; pixel += channels) {
        Terms sum = sum_for(tables, pixel) >> LIGHT_BITS;
        uint16_t light[4];
        for (int c = 0; c < 3; c++) light[c] = (uint16_t)MIN(MAX(sum[c], 0), FULL_LIGHT);
        write_levels(tables, pixel, light);
    }
}

#ifdef HAVE_AVX2
AVX2 INLINE __m256i light_of_two(const Tables tables, const uint8_t *low, const uint8_t *high) {
    __m256i sums = _mm256_set_m128i((__m128i)sum_for(tables, high), (__m128i)sum_for(tables, low));
    return _mm256_srai_epi32(sums, LIGHT_BITS);
}

AVX2 INLINE void convert_runs(const Tables tables, uint8_t *pixel, ptrdiff_t count, int channels) {
    for (; count >= RUN; count -= RUN, pixel += RUN * channels) {
        uint16_t light[RUN][4];
        for (int i = 0; i < RUN; i += 4) {
            const uint8_t *p = pixel + i * channels;
            /* p0 | p2 and p1 | p3 pack to p0 p1 | p2 p3. Packing also clips at zero. */
            __m256i packed =
                _mm256_packus_epi32(light_of_two(tables, p, p + 2 * channels),
                                    light_of_two(tables, p + channels, p + 3 * channels));
            save(light[i], _mm256_min_epu16(packed, _mm256_set1_epi16(FULL_LIGHT)));
        }
        UNROLL for (int i = 0; i < RUN; i++)
            write_levels(tables, pixel + i * channels, light[i]);
    }
    convert_portable(tables, pixel, count, channels);
}

AVX2 static void convert_avx2(const Tables tables, uint8_t *pixel, ptrdiff_t count, int channels) {
    if (channels == 3)
        convert_runs(tables, pixel, count, 3);
    else
        convert_runs(tables, pixel, count, 4);
}
#else
#define convert_avx2 convert_portable
#endif

static PyObject *py_convert(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *arrays[3];
    Py_buffer *pixels = NULL, *terms = NULL, *levels = NULL;
    Isa isa;
    bool sound = PyArg_ParseTuple(args, "OOOO&", arrays, arrays + 1, arrays + 2, read_isa, &isa) &&
                 (pixels = borrow_rows(&buffers, arrays[0], PyBUF_WRITABLE)) &&
                 (terms = borrow(&buffers, arrays[1], READ, "i", 3)) &&
                 (levels = borrow(&buffers, arrays[2], READ, "B", 1)) &&
                 ((pixels->shape[2] >= 3 && terms->len == 3 * 256 * sizeof(Terms) &&
                   levels->len == FULL_LIGHT + 1) ||
                  refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    for (ptrdiff_t y = 0; sound && y < pixels->shape[0]; y++) {
        Tables tables = {terms->buf, levels->buf};
        Convert *convert = isa == ISA_AVX2 ? convert_avx2 : convert_portable;
        convert(tables, row_of(pixels, y), pixels->shape[1], (int)pixels->shape[2]);
    }
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return sound ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {
    {"convert", py_convert, METH_VARARGS, "See kernels.colour.convert."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_colour", .m_methods = methods};

PyMODINIT_FUNC PyInit__colour(void) { return PyModuleDef_Init(&definition); }
