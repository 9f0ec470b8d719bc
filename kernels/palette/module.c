/* The Python face of the palette kernels: checks every buffer, then works without the GIL. */
#include "../buffers.h"
#include "palette.h"

#define NUMBERS (sizeof(long) == 8 ? "l" : "q")

/* An array whose last axis has that length. */
static Py_buffer *rows_of(Buffers *buffers, PyObject *array, int flags, const char *format,
                          int rank, Py_ssize_t length) {
    Py_buffer *view = borrow(buffers, array, flags, format, rank);
    return view && (view->shape[rank - 1] == length || refuse("an array has the wrong shape"))
               ? view
               : NULL;
}

static bool read_palette(Buffers *buffers, PyObject *array, Palette *palette) {
    Py_buffer *view = rows_of(buffers, array, READ, "B", 2, 4);
    if (view) palette->entries = view->buf, palette->count = view->shape[0];
    return view && (palette->count <= MAX_ENTRIES || refuse("the palette is too long"));
}

static PyObject *finish(Buffers *buffers, bool is_sound, bool had_memory) {
    give_back(buffers);
    return !is_sound ? NULL : had_memory ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

/* Colours in a row, or with dithering, in rows. */
static PyObject *map(PyObject *args, bool dithers) {
    Buffers buffers = {.held = 0};
    PyObject *in_array, *palette_array, *out_array, *isa = Py_None;
    Py_buffer *in = NULL, *out = NULL;
    Palette palette;
    bool had_memory = true;
    bool sound = PyArg_ParseTuple(args, "OOO|O", &in_array, &palette_array, &out_array, &isa) &&
                 read_isa(isa, &palette.isa) && read_palette(&buffers, palette_array, &palette) &&
                 (in = rows_of(&buffers, in_array, READ, "B", 2 + dithers, 4)) &&
                 (out = borrow(&buffers, out_array, WRITE, "B", 1 + dithers)) &&
                 (4 * out->len == in->len || refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    if (sound && dithers)
        had_memory = dither(in->buf, in->shape[1], in->shape[0], &palette, out->buf);
    if (sound && !dithers) nearest(in->buf, out->len, &palette, out->buf);
    Py_END_ALLOW_THREADS
    return finish(&buffers, sound, had_memory);
}

static PyObject *py_nearest(PyObject *Py_UNUSED(module), PyObject *args) {
    return map(args, false);
}

static PyObject *py_dither(PyObject *Py_UNUSED(module), PyObject *args) { return map(args, true); }

/* The third argument is a palette to gather by, or where the opaque colours start. */
static PyObject *sum_up(PyObject *args, bool splits) {
    Buffers buffers = {.held = 0};
    PyObject *colours_array, *weights_array, *third, *sums_array;
    Py_buffer *colours = NULL, *weights = NULL, *sums = NULL;
    Palette palette = {.isa = best_isa()};
    bool had_memory = true;
    bool sound =
        PyArg_ParseTuple(args, "OOOO", &colours_array, &weights_array, &third, &sums_array) &&
        (colours = rows_of(&buffers, colours_array, READ, "B", 2, 4)) &&
        (weights = rows_of(&buffers, weights_array, READ, NUMBERS, 1, colours->shape[0])) &&
        (sums = rows_of(&buffers, sums_array, WRITE, NUMBERS, 2, 5)) &&
        (splits || read_palette(&buffers, third, &palette));
    Py_ssize_t count = sound ? colours->shape[0] : 0, most = sound ? sums->shape[0] : 0;
    Py_ssize_t opaque_from = sound && splits ? PyLong_AsSsize_t(third) : 0;
    bool fits = splits ? opaque_from >= 0 && opaque_from <= count && most <= MAX_ENTRIES &&
                             most > (opaque_from > 0 && opaque_from < count)
                       : most == palette.count;
    sound = sound && (fits || refuse("an array has the wrong shape"));
    Py_BEGIN_ALLOW_THREADS
    if (sound && splits)
        had_memory = split(colours->buf, weights->buf, count, opaque_from, sums->buf, most);
    if (sound && !splits) gather(colours->buf, weights->buf, count, &palette, sums->buf);
    Py_END_ALLOW_THREADS
    return finish(&buffers, sound, had_memory);
}

static PyObject *py_gather(PyObject *Py_UNUSED(module), PyObject *args) {
    return sum_up(args, false);
}

static PyObject *py_split(PyObject *Py_UNUSED(module), PyObject *args) {
    return sum_up(args, true);
}

static PyMethodDef methods[] = {
    {"nearest", py_nearest, METH_VARARGS, "See kernels.palette.reference."},
    {"dither", py_dither, METH_VARARGS, "See kernels.palette.reference."},
    {"gather", py_gather, METH_VARARGS, "See kernels.palette.reference."},
    {"split", py_split, METH_VARARGS, "See kernels.palette.reference."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_palette", .m_methods = methods};

PyMODINIT_FUNC PyInit__palette(void) { return PyModuleDef_Init(&definition); }
