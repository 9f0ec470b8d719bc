"""JPEG, through libjpeg-turbo."""

import numpy as np
import simplejpeg

from app.imaging.options import Options
from kernels.samples import Pixels


def write_jpeg(pixels: Pixels, options: Options) -> bytes:
    quality = options.quality or 85
    if pixels.shape[2] == 1:
        space, subsampling = "GRAY", "Gray"
    else:
        space, subsampling = "RGB", "444" if quality >= 90 else "420"
    return bytes(simplejpeg.encode_jpeg(np.ascontiguousarray(pixels), quality, space, subsampling))
