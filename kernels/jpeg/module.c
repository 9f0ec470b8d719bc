/* The Python face of the JPEG decoder: checks every buffer, then works without the GIL. */
#include "../buffers.h"
#include "jpeg.h"

typedef struct {
    Buffers buffers;
    Header header;
    Layout layout;
    Py_buffer *data;
} Call;

static bool read_call(Call *call, PyObject *header, PyObject *data) {
    Py_buffer *packed = borrow(&call->buffers, header, READ, "B", 1);
    if (!packed) return false;
    if (packed->len != sizeof(Header)) return refuse("the header has the wrong size");
    memcpy(&call->header, packed->buf, sizeof(Header));
    if (!lay_out(&call->header, &call->layout)) return refuse("the header is not sound");
    return !data || (call->data = borrow(&call->buffers, data, READ, "B", 1));
}

static PyObject *finish(Call *call, PyObject *result) {
    give_back(&call->buffers);
    return result;
}

static PyObject *as_success(Outcome outcome) {
    return outcome == NO_MEMORY ? PyErr_NoMemory() : PyBool_FromLong(outcome == DONE);
}

/* `context` is a native.py `_Piece`. An error in one of its methods makes an anomaly. */
static bool receive_progress(void *context, Progress *before) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *packed = PyObject_CallMethod(context, "receive", NULL);
    bool is_whole = packed && PyBytes_Check(packed) && PyBytes_Size(packed) == sizeof *before;
    if (is_whole) memcpy(before, PyBytes_AsString(packed), sizeof *before);
    Py_XDECREF(packed);
    PyErr_Clear();
    PyGILState_Release(state);
    return is_whole;
}

static void send_progress(void *context, const Progress *own) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *packed = PyBytes_FromStringAndSize((const char *)own, sizeof *own);
    Py_XDECREF(PyObject_CallMethod(context, "send", "N", packed));
    PyErr_Clear();
    PyGILState_Release(state);
}

static bool read_piece(Call *call, PyObject *object, Piece *piece) {
    PyObject *array = PyObject_GetAttrString(object, "starts");
    Py_buffer *starts = array ? borrow(&call->buffers, array, READ, "B", 2) : NULL;
    Py_XDECREF(array);
    if (!starts) return false;
    if (starts->shape[1] != sizeof(PieceStart)) return refuse("a piece's start has the wrong size");
    const PieceStart *start = starts->buf;
    *piece = (Piece){start, starts->shape[0] > 1 ? start + 1 : NULL, receive_progress,
                     send_progress, object};
    return true;
}

/* Fills rows of `PieceStart`, and gives how many. */
static PyObject *py_split(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.buffers.held = 0};
    PyObject *header, *data, *result;
    Py_buffer *out;
    Isa isa;
    if (!PyArg_ParseTuple(args, "OOOO&", &header, &data, &result, read_isa, &isa) ||
        !read_call(&call, header, data) || !(out = borrow(&call.buffers, result, WRITE, "B", 2)))
        return finish(&call, NULL);
    if (out->shape[1] != sizeof(PieceStart))
        return finish(&call, PyErr_Format(PyExc_ValueError, "an array has the wrong shape"));
    ptrdiff_t count;
    Py_BEGIN_ALLOW_THREADS
    count = split_scan(&call.header, &call.layout, call.data->buf, (size_t)call.data->len, out->buf,
                       out->shape[0], isa);
    Py_END_ALLOW_THREADS
    return finish(&call, PyLong_FromSsize_t(count));
}

/* Fills HxWxC bytes. Gives a progressive file's `Detail`, or None for an anomaly. */
static PyObject *py_pixels(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.buffers.held = 0};
    PyObject *header, *data, *passes_array, *rows_array, *result, *part = Py_None;
    Piece piece;
    Py_buffer *out, *passes = NULL, *rows = NULL;
    int box;
    Isa isa;
    if (!PyArg_ParseTuple(args, "OOOOiOO&|O", &header, &data, &passes_array, &rows_array, &box,
                          &result, read_isa, &isa, &part) ||
        (part != Py_None && !read_piece(&call, part, &piece)) || !read_call(&call, header, data) ||
        !(out = borrow(&call.buffers, result, WRITE, "B", 3)) ||
        (passes_array != Py_None &&
         !(passes = borrow(&call.buffers, passes_array, READ, "i", 2))) ||
        (rows_array != Py_None && !(rows = borrow(&call.buffers, rows_array, READ, "i", 1))))
        return finish(&call, NULL);
    Canvas canvas = {out->buf, rows ? rows->buf : NULL, out->shape[1], out->shape[0], box};
    Coded coded = {call.data->buf,
                   (size_t)call.data->len,
                   passes ? passes->buf : NULL,
                   passes ? passes->shape[0] : 0,
                   {0},
                   part == Py_None ? NULL : &piece};
    if ((rows && rows->shape[0] != canvas.height) || !fits(&call.header, &canvas) ||
        out->shape[2] != call.header.component_count ||
        (passes && passes->shape[1] != sizeof(Pass) / sizeof(int32_t)))
        return finish(&call, PyErr_Format(PyExc_ValueError, "an array has the wrong shape"));
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = decode_pixels(&call.header, &coded, &canvas, isa);
    Py_END_ALLOW_THREADS
    if (outcome == NO_MEMORY) return finish(&call, PyErr_NoMemory());
    if (outcome == ANOMALY) return finish(&call, Py_NewRef(Py_None));
    return finish(&call, Py_BuildValue("dd", coded.detail[BRIGHTNESS], coded.detail[COLOUR]));
}

/* Fills blocks x 64 words. */
static PyObject *py_coefficients(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.buffers.held = 0};
    PyObject *header, *data, *result;
    Py_buffer *out;
    Isa isa;
    if (!PyArg_ParseTuple(args, "OOOO&", &header, &data, &result, read_isa, &isa) ||
        !read_call(&call, header, data) || !(out = borrow(&call.buffers, result, WRITE, "h", 2)))
        return finish(&call, NULL);
    if (out->shape[0] != call.layout.mcus * call.layout.blocks || out->shape[1] != 64)
        return finish(&call, PyErr_Format(PyExc_ValueError, "an array has the wrong shape"));
    return finish(&call, as_success(decode_coefficients(&call.header, call.data->buf,
                                                        (size_t)call.data->len, out->buf, isa)));
}

static PyObject *py_find_marker(PyObject *Py_UNUSED(module), PyObject *array) {
    Buffers buffers = {.held = 0};
    Py_buffer *data = borrow(&buffers, array, READ, "B", 1);
    size_t place = 0;
    Py_BEGIN_ALLOW_THREADS
    if (data) place = find_marker(data->buf, (size_t)data->len);
    Py_END_ALLOW_THREADS
    give_back(&buffers);
    return data ? PyLong_FromSize_t(place) : NULL;
}

static PyObject *py_survey(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.buffers.held = 0};
    PyObject *header, *data;
    if (!PyArg_ParseTuple(args, "OO", &header, &data) || !read_call(&call, header, data))
        return finish(&call, NULL);
    Survey found;
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = survey(&call.header, call.data->buf, (size_t)call.data->len, &found);
    Py_END_ALLOW_THREADS
    if (outcome == NO_MEMORY) return finish(&call, PyErr_NoMemory());
    if (outcome == ANOMALY) return finish(&call, PyErr_Format(PyExc_ValueError, "unsound codes"));
    return finish(&call, Py_BuildValue("nNnn", found.mcus, PyBool_FromLong(found.ran_out),
                                       found.end, found.spare));
}

static PyObject *py_detail(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.buffers.held = 0};
    PyObject *header, *data, *result;
    Py_buffer *out;
    if (!PyArg_ParseTuple(args, "OOO", &header, &data, &result) ||
        !read_call(&call, header, data) || !(out = borrow(&call.buffers, result, WRITE, "d", 2)))
        return finish(&call, NULL);
    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = sample_detail(&call.header, call.data->buf, (size_t)call.data->len, out->buf,
                            (size_t)out->len / sizeof(Detail));
    Py_END_ALLOW_THREADS
    return finish(&call, as_success(outcome));
}

static PyObject *py_codes(PyObject *Py_UNUSED(module), PyObject *header) {
    Call call = {.buffers.held = 0};
    if (!read_call(&call, header, NULL)) return finish(&call, NULL);
    Codes *codes = calloc(1, sizeof *codes);
    PyObject *result = NULL;
    if (!codes)
        PyErr_NoMemory();
    else if (build_codes(&call.header, codes) || refuse("unsound codes"))
        result = PyBytes_FromStringAndSize((char *)codes,
                                           (char *)(codes->entries + codes->used) - (char *)codes);
    free(codes);
    return finish(&call, result);
}

/* Fills `out` with all the stretches, and `ends` with where each ends. */
static PyObject *py_stretches(PyObject *Py_UNUSED(module), PyObject *args) {
    Buffers buffers = {.held = 0};
    PyObject *data_array, *out_array, *ends_array, *result = NULL;
    Py_buffer *data, *out, *ends;
    if (PyArg_ParseTuple(args, "OOO", &data_array, &out_array, &ends_array) &&
        (data = borrow(&buffers, data_array, READ, "B", 1)) &&
        (out = borrow(&buffers, out_array, WRITE, "B", 1)) &&
        (ends = borrow(&buffers, ends_array, WRITE, "I", 1))) {
        bool sound;
        Py_BEGIN_ALLOW_THREADS
        sound = unstuff_all(data->buf, (size_t)data->len, out->buf, (size_t)out->len, ends->buf,
                            ends->shape[0]);
        Py_END_ALLOW_THREADS
        result = PyBool_FromLong(sound);
    }
    give_back(&buffers);
    return result;
}

static PyMethodDef methods[] = {
    {"pixels", py_pixels, METH_VARARGS, "See kernels.jpeg.native."},
    {"split", py_split, METH_VARARGS, "See kernels.jpeg.native."},
    {"coefficients", py_coefficients, METH_VARARGS, "See kernels.jpeg.native."},
    {"find_marker", py_find_marker, METH_O, "See kernels.jpeg.markers."},
    {"survey", py_survey, METH_VARARGS, "See kernels.jpeg.native."},
    {"detail", py_detail, METH_VARARGS, "See kernels.jpeg.native."},
    {"codes", py_codes, METH_O, "The lookup tables, for a GPU."},
    {"stretches", py_stretches, METH_VARARGS, "The unstuffed data, for a GPU."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_jpeg", .m_methods = methods};

PyMODINIT_FUNC PyInit__jpeg(void) { return PyModuleDef_Init(&definition); }
