"""Puts Python functions in the place of CuPy's calls into the CUDA runtime and driver.

CuPy's compiled modules reach those calls through capsules in Cython's private `__pyx_capi__`
tables, which they read once on import. So this must come before `import cupy`.
"""

import ctypes
import sys
import tempfile
from pathlib import Path

from harness.tools import PYTHON_HEADERS, shared_library

_python = ctypes.pythonapi
_python.PyCapsule_GetName.restype = ctypes.c_char_p
_python.PyCapsule_GetName.argtypes = [ctypes.py_object]
_python.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]

# ctypes callbacks would swallow exceptions, and injected errors must reach CuPy's callers.
_PREAMBLE = """
#include <Python.h>
typedef int cudaMemcpyKind;
static PyObject *functions;
void set_functions(PyObject *tuple) { functions = Py_NewRef(tuple); }
static float as_float(PyObject *result) {
    float value = result ? PyFloat_AsDouble(result) : 0;
    Py_XDECREF(result);
    return value;
}
static long long as_integer(PyObject *result, long long on_error) {
    if (!result) return on_error;
    long long value = result == Py_None ? 0 : PyLong_AsLongLong(result);
    Py_DECREF(result);
    return value;
}
"""


def _trampoline(number, signature):
    """C for a function of a capsule's signature, such as `intptr_t (size_t, int)`."""
    returns, _, listed = signature.removesuffix(")").partition("(")
    returns = "PyObject *" if "*" in returns else returns
    # Cython's own arguments come last, and can be left out.
    types = [each for each in listed.split(", ") if each != "void" and "__pyx" not in each]
    parameters = ", ".join(f"{each} a{index}" for index, each in enumerate(types))
    codes = "".join("O" if "*" in each else "L" for each in types)
    values = "".join(f", {'(long long)' * (code == 'L')}a{i}" for i, code in enumerate(codes))
    call = f'PyObject_CallFunction(PyTuple_GET_ITEM(functions, {number}), "({codes})"{values})'
    if returns.strip() == "float":
        call = f"as_float({call})"
    elif "*" not in returns:
        call = f"as_integer({call}, {-1 if returns.strip() == 'int' else 0})"
    return f"{returns} trampoline_{number}({parameters or 'void'}) {{ return {call}; }}\n"


def install(hooks):
    """Takes a (module, name, function) for each call to replace."""
    assert "cupy" not in sys.modules
    capsules = [module.__pyx_capi__[name] for module, name, _ in hooks]
    signatures = (_python.PyCapsule_GetName(capsule).decode() for capsule in capsules)
    source = _PREAMBLE + "".join(_trampoline(*each) for each in enumerate(signatures))
    with tempfile.TemporaryDirectory() as folder:
        path = shared_library("gcc", Path(folder, "t.so"), PYTHON_HEADERS, "-xc", "-", input=source)
        library = ctypes.PyDLL(str(path))
    library.set_functions(ctypes.py_object(tuple(function for _, _, function in hooks)))
    for number, (module, name, function) in enumerate(hooks):
        address = ctypes.cast(library[f"trampoline_{number}"], ctypes.c_void_p)
        _python.PyCapsule_SetPointer(capsules[number], address)
        setattr(module, name, function)
