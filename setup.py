"""The C extensions. All are optional: with no compiler, NumPy and the libraries do their work."""

import sys
from glob import glob

from setuptools import Extension, setup

FOLDERS = "resample", "jpeg", "png", "planes", "lzw", "palette", "colour", "sharpen"
# A fused multiply-add rounds otherwise than the NumPy reference.
MORE_FLAGS = {"sharpen": ["-ffp-contract=off"]}


def extension(folder: str) -> Extension:
    return Extension(
        f"kernels.{folder}._{folder}",
        sources=sorted(glob(f"kernels/{folder}/*.c")),
        depends=sorted(glob(f"kernels/{folder}/*.h") + glob("kernels/*.h")),
        # Wrapping keeps the C defined even for tap tables that no plan would produce.
        extra_compile_args=["-O3", "-g0", "-std=gnu11", "-fwrapv", *MORE_FLAGS.get(folder, ())],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        optional=True,
    )


setup(
    # MSVC cannot build this C. On Windows, the command only says what it needs.
    ext_modules=[] if sys.platform == "win32" else [extension(folder) for folder in FOLDERS],
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 3}},
)
