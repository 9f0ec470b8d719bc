"""The C extensions. All are optional: with no compiler, NumPy and the libraries do their work."""

from glob import glob

from setuptools import Extension, setup


def extension(folder: str) -> Extension:
    return Extension(
        f"kernels.{folder}._{folder}",
        sources=sorted(glob(f"kernels/{folder}/*.c")),
        depends=sorted(glob(f"kernels/{folder}/*.h") + glob("kernels/*.h")),
        # Wrapping keeps the C defined even for tap tables that no plan would produce.
        extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fwrapv"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        optional=True,
    )


setup(
    ext_modules=[
        extension(folder) for folder in ("resample", "jpeg", "png", "planes", "lzw", "palette")
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 3}},
)
