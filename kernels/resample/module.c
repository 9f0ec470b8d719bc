/* The Python face of the C backend: checks every buffer, then works without the GIL. */
#include "../buffers.h"
#include "resample.h"

static bool read_taps(Buffers *buffers, PyObject *table, ptrdiff_t source, ptrdiff_t target,
                      Taps *taps) {
    PyObject *first_array, *weights_array;
    Py_buffer *first, *weights;
    if (!PyArg_ParseTuple(table, "OOi", &first_array, &weights_array, &taps->shift) ||
        !(first = borrow(buffers, first_array, READ, "i", 1)) ||
        !(weights = borrow(buffers, weights_array, READ, "i", 2)))
        return false;
    if (first->shape[0] != target || weights->shape[0] != target)
        return refuse("a tap table does not match the result's size");
    if (taps->shift < 1 || taps->shift > 30) return refuse("a shift is outside 1 to 30");
    taps->first = first->buf;
    taps->weights = weights->buf;
    taps->target = target;
    taps->count = weights->shape[1];
    for (ptrdiff_t d = 0; d < target; d++)
        if (taps->first[d] < 0 || taps->first[d] + taps->count > source)
            return refuse("a tap lies outside the source");
    return true;
}

static bool read_light(Buffers *buffers, PyObject *tables, Params *params) {
    PyObject *to_array, *from_array;
    Py_buffer *to, *from;
    if (tables == Py_None) return true;
    if (!PyArg_ParseTuple(tables, "OO", &to_array, &from_array) ||
        !(to = borrow(buffers, to_array, READ, "H", 1)) ||
        !(from = borrow(buffers, from_array, READ, "B", 1)))
        return false;
    if (to->shape[0] != 256 || from->shape[0] != LINEAR_WHITE + 1 || params->narrow)
        return refuse("linear light needs a wide plan, and tables of 256 and 65536 entries");
    params->to_linear = to->buf;
    params->from_linear = from->buf;
    return true;
}

static bool read_params(Buffers *buffers, PyObject *args, Params *params, Isa *isa) {
    PyObject *source_array, *result_array, *across, *down, *light;
    int vertical_first, copies, alpha, narrow;
    Py_buffer *source, *result;
    if (!PyArg_ParseTuple(args, "O&OOOO(pppp)O", read_isa, isa, &source_array, &result_array,
                          &across, &down, &vertical_first, &copies, &alpha, &narrow, &light) ||
        !(source = borrow(buffers, source_array, PyBUF_STRIDES, "B", 3)) ||
        !(result = borrow(buffers, result_array, WRITE, "B", 3)))
        return false;

    Py_ssize_t height = source->shape[0], width = source->shape[1], channels = source->shape[2];
    if (channels > 4 || result->shape[2] != channels || (alpha && channels % 2))
        return refuse("the channels must match and be 1 to 4, or 2 or 4 with alpha");
    if (width * channels > INT32_MAX / 2) return refuse("the source is too wide");
    if ((height > 1 && source->strides[0] < 0) || (width > 1 && source->strides[1] != channels) ||
        (channels > 1 && source->strides[2] != 1))
        return refuse("the source's rows must be packed and run downwards");

    *params = (Params){
        .source = source->buf,
        .source_stride = source->strides[0],
        .source_width = width,
        .result = result->buf,
        .channels = (int)channels,
        .vertical_first = vertical_first,
        .copies = copies,
        .alpha = alpha,
        .narrow = narrow,
    };
    return read_taps(buffers, across, width, result->shape[1], &params->across) &&
           read_taps(buffers, down, height, result->shape[0], &params->down) &&
           read_light(buffers, light, params);
}

static PyObject *py_resample(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    Params params;
    Isa isa;
    bool done = read_params(&buffers, args, &params, &isa);
    if (done) {
        Py_BEGIN_ALLOW_THREADS
        done = resample(&params, isa);
        Py_END_ALLOW_THREADS
        if (!done) PyErr_NoMemory();
    }
    give_back(&buffers);
    return done ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_quantise(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *reals_array, *rows_array, *leading_array, *result = NULL;
    Py_buffer *reals, *rows, *leading;
    int precision;
    if (PyArg_ParseTuple(args, "OiOO", &reals_array, &precision, &rows_array, &leading_array) &&
        (reals = borrow(&buffers, reals_array, READ, "d", 2)) &&
        (rows = borrow(&buffers, rows_array, WRITE, "i", 2)) &&
        (leading = borrow(&buffers, leading_array, WRITE, "i", 1)) &&
        ((rows->shape[0] == reals->shape[1] && rows->shape[1] == reals->shape[0] &&
          leading->shape[0] == rows->shape[0] && precision >= 0 && precision <= 30) ||
         refuse("the tables do not match, or the precision is outside 0 to 30"))) {
        Quantised found = quantise(reals->buf, reals->shape[0], reals->shape[1], precision,
                                   rows->buf, leading->buf);
        result = Py_BuildValue("dn", found.error, found.count);
    }
    give_back(&buffers);
    return result;
}

static PyObject *py_instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    return best_isa() == ISA_AVX2 ? Py_BuildValue("(ss)", "avx2", "portable")
                                  : Py_BuildValue("(s)", "portable");
}

static PyMethodDef methods[] = {
    {"resample", py_resample, METH_VARARGS, "Executes one plan; see NativeBackend."},
    {"quantise", py_quantise, METH_VARARGS, "See kernels.resample.taps."},
    {"instruction_sets", py_instruction_sets, METH_NOARGS, "The usable ones, fastest first."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_resample",
                                 .m_methods = methods};

PyMODINIT_FUNC PyInit__resample(void) { return PyModuleDef_Init(&definition); }
