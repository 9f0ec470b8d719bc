"""The C extensions. Both are optional: with no compiler, NumPy does their work."""

from glob import glob

from setuptools import Extension, setup


def extension(name: str, pattern: str) -> Extension:
    return Extension(
        name,
        sources=sorted(glob(f"{pattern}.c")),
        depends=sorted(glob(f"{pattern}.h")),
        # Wrapping keeps the C defined even for tap tables that no plan would produce.
        extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fwrapv"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        optional=True,
    )


setup(
    ext_modules=[
        extension("kernels.resample._resample", "kernels/resample/*"),
        extension("kernels.png._png_filter", "kernels/png/*"),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
