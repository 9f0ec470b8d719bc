"""Lists every CUDA program."""

from kernels.colour import convert
from kernels.device import prefix
from kernels.jpeg import decode
from kernels.png import encode
from kernels.resample import resize

PROGRAMS = (
    *(resize.PROGRAM, convert.PROGRAM, prefix.PROGRAM),
    *(decode.ENTROPY, decode.PIXELS, encode.PROGRAM),
)
