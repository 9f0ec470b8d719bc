/* These functions take the extension modules' arguments from Python. */
#ifndef FOURTAP_BUFFERS_H
#define FOURTAP_BUFFERS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "simd.h"

enum { MAX_BUFFERS = 8, READ = PyBUF_C_CONTIGUOUS, WRITE = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE };

typedef struct {
    Py_buffer views[MAX_BUFFERS];
    int held;
} Buffers;

static inline bool refuse(const char *reason) {
    PyErr_SetString(PyExc_ValueError, reason);
    return false;
}

/* Borrows a non-empty, aligned array of the given struct format and rank. */
static inline Py_buffer *borrow(Buffers *buffers, PyObject *array, int flags, const char *format,
                                int rank) {
    Py_buffer *view = &buffers->views[buffers->held];
    if (PyObject_GetBuffer(array, view, flags | PyBUF_FORMAT) < 0) return NULL;
    buffers->held++;
    if (view->ndim != rank || strcmp(view->format, format) || view->len == 0 ||
        (uintptr_t)view->buf % (uintptr_t)view->itemsize) {
        PyErr_Format(PyExc_ValueError, "expected a non-empty array of '%s' with %d axes", format,
                     rank);
        return NULL;
    }
    return view;
}

/* Borrows an image of one to four channels whose rows are packed, and may lie apart. */
static inline Py_buffer *borrow_rows(Buffers *buffers, PyObject *array, int flags) {
    Py_buffer *view = borrow(buffers, array, flags | PyBUF_STRIDES, "B", 3);
    bool is_packed = view && view->shape[2] <= 4 &&
                     (view->shape[2] == 1 || view->strides[2] == 1) &&
                     (view->shape[1] == 1 || view->strides[1] == view->shape[2]);
    return is_packed || (view && refuse("an image's rows are not packed")) ? view : NULL;
}

INLINE uint8_t *row_of(const Py_buffer *view, ptrdiff_t y) {
    return (uint8_t *)view->buf + y * view->strides[0];
}

static inline void give_back(Buffers *buffers) {
    while (buffers->held) PyBuffer_Release(&buffers->views[--buffers->held]);
}

/* A converter for PyArg_ParseTuple: an instruction set's name, or None for the best. */
static inline int read_isa(PyObject *name, void *result) {
    Isa *isa = result;
    *isa = best_isa();
    if (name == Py_None) return true;
    if (!PyUnicode_Check(name)) return refuse("an instruction set is named by text");
    if (*isa == ISA_AVX2 && !PyUnicode_CompareWithASCIIString(name, "avx2")) return true;
    *isa = ISA_PORTABLE;
    return !PyUnicode_CompareWithASCIIString(name, "portable") ||
           refuse("this processor lacks that instruction set");
}

#endif
