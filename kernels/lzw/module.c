/* The Python face of the LZW decoder: checks every buffer, then works without the GIL. */
#include "../buffers.h"
#include "lzw.h"

static PyObject *decode(PyObject *args, bool is_tiff) {
    Buffers buffers = {.held = 0};
    PyObject *data_array, *out_array, *result = NULL;
    Py_buffer *data, *out;
    int has_predictor = false;
    if (PyArg_ParseTuple(args, "OO|p", &data_array, &out_array, &has_predictor) &&
        (data = borrow(&buffers, data_array, READ, "B", 1)) &&
        (out = borrow(&buffers, out_array, WRITE, "B", is_tiff ? 3 : 1))) {
        size_t size = (size_t)data->len, count = (size_t)out->len, rows = (size_t)out->shape[0];
        bool sound;
        Py_BEGIN_ALLOW_THREADS
        sound = is_tiff ? read_tiff_strip(data->buf, size, out->buf, rows, count / rows,
                                          has_predictor ? (size_t)out->shape[2] : 0)
                        : read_gif_frame(data->buf, size, out->buf, count);
        Py_END_ALLOW_THREADS
        result = PyBool_FromLong(sound);
    }
    give_back(&buffers);
    return result;
}

static PyObject *py_gif(PyObject *Py_UNUSED(module), PyObject *args) { return decode(args, false); }

static PyObject *py_tiff(PyObject *Py_UNUSED(module), PyObject *args) { return decode(args, true); }

static PyMethodDef methods[] = {
    {"gif", py_gif, METH_VARARGS, "See kernels.lzw."},
    {"tiff", py_tiff, METH_VARARGS, "See kernels.lzw."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_lzw", .m_methods = methods};

PyMODINIT_FUNC PyInit__lzw(void) { return PyModuleDef_Init(&definition); }
