/* The Python face of the PNG kernels: checks every buffer, then works without the GIL. */
#include "../buffers.h"
#include "png.h"

enum { LONGEST_ROW = INT_MAX / 128 }; /* so that a row's cost fits an int */

static bool read_rows(Buffers *buffers, PyObject *above_array, PyObject *in_array,
                      PyObject *out_array, int growth, Rows *rows) {
    Py_buffer *above, *in, *out;
    if (!(above = borrow(buffers, above_array, READ, "B", 1)) ||
        !(in = borrow(buffers, in_array, READ, "B", 2)) ||
        !(out = borrow(buffers, out_array, WRITE, "B", 2)))
        return false;
    int step = rows->step;
    *rows = (Rows){above->buf, in->buf, out->buf, in->shape[0], above->len, step};
    if (out->shape[0] != rows->count || out->shape[1] != in->shape[1] + growth ||
        MIN(in->shape[1], out->shape[1]) != rows->bytes || rows->bytes > LONGEST_ROW)
        return refuse("the rows do not match, or are too long");
    if (step < 1 || step > 8 || step == 5 || step == 7 || rows->bytes % step)
        return refuse("a row must hold whole pixels of 1, 2, 3, 4, 6 or 8 bytes");
    return true;
}

static PyObject *py_filter_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *above, *in, *out;
    Rows rows;
    Isa isa;
    int choice;
    bool done =
        PyArg_ParseTuple(args, "OOOiiO&", &above, &in, &out, &rows.step, &choice, read_isa, &isa) &&
        read_rows(&buffers, above, in, out, 1, &rows);
    if (done) {
        Py_BEGIN_ALLOW_THREADS
        filter_rows(&rows, choice, isa);
        Py_END_ALLOW_THREADS
    }
    give_back(&buffers);
    return done ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_unfilter_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *above, *in, *out;
    Rows rows;
    Isa isa;
    bool done = PyArg_ParseTuple(args, "OOOiO&", &above, &in, &out, &rows.step, read_isa, &isa) &&
                read_rows(&buffers, above, in, out, -1, &rows);
    if (done) {
        Py_BEGIN_ALLOW_THREADS
        done = unfilter_rows(&rows, isa);
        Py_END_ALLOW_THREADS
        if (!done) refuse("a row names no filter");
    }
    give_back(&buffers);
    return done ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_build_code(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *sample_array, *table_array, *bits = NULL;
    Py_buffer *sample, *table;
    if (PyArg_ParseTuple(args, "OO", &sample_array, &table_array) &&
        (sample = borrow(&buffers, sample_array, READ, "B", 1)) &&
        (table = borrow(&buffers, table_array, WRITE, "I", 2))) {
        uint32_t *codes = table->buf;
        if (table->shape[0] != 2 || table->shape[1] != SYMBOLS || sample->len > INT_MAX)
            refuse("the sample is too long, or the table has the wrong shape");
        else
            bits = PyLong_FromUnsignedLongLong(
                build_code(sample->buf, (size_t)sample->len, codes, codes + SYMBOLS));
    }
    give_back(&buffers);
    return bits;
}

static PyObject *pack_buffers(Buffers *buffers, PyObject *args) {
    PyObject *in_array, *table_array, *out_array;
    Py_buffer *in, *table, *out;
    unsigned char value, count;
    Isa isa;
    if (!PyArg_ParseTuple(args, "OO(bb)OO&", &in_array, &table_array, &value, &count, &out_array,
                          read_isa, &isa) ||
        !(in = borrow(buffers, in_array, READ, "B", 1)) ||
        !(table = borrow(buffers, table_array, READ, "I", 2)) ||
        !(out = borrow(buffers, out_array, WRITE, "B", 1)))
        return NULL;
    bool sound =
        table->shape[0] == 2 && table->shape[1] >= 256 && count < 8 && out->len >= 2 * in->len + 8;
    const uint32_t *codes = table->buf, *lengths = codes + table->shape[1];
    for (int byte = 0; sound && byte < 256; byte++) sound = lengths[byte] <= LONGEST_CODE;
    if (!sound) return PyErr_Format(PyExc_ValueError, "the codes or the room for them are wrong");
    Bits bits = {value, count};
    size_t written;
    Py_BEGIN_ALLOW_THREADS
    written = pack_literals(in->buf, (size_t)in->len, codes, lengths, &bits, out->buf, isa);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("nii", (Py_ssize_t)written, (int)bits.value, (int)bits.count);
}

static PyObject *py_pack_literals(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *result = pack_buffers(&buffers, args);
    give_back(&buffers);
    return result;
}

static PyMethodDef methods[] = {
    {"filter_rows", py_filter_rows, METH_VARARGS, "See kernels.png.rows."},
    {"unfilter_rows", py_unfilter_rows, METH_VARARGS, "See kernels.png.rows."},
    {"build_code", py_build_code, METH_VARARGS, "See kernels.png.huffman."},
    {"pack_literals", py_pack_literals, METH_VARARGS, "See kernels.png.rows."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_png", .m_methods = methods};

PyMODINIT_FUNC PyInit__png(void) { return PyModuleDef_Init(&definition); }
