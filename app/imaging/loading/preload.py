"""The template imports this module, as a confined helper cannot import anything itself."""

import codecs
from importlib import import_module

from PIL import Image

from kernels.dispatch.selection import cpu_backend

# Apart from these, a helper has only the Pillow plugins that a format's `load_codec` imports.
Image.preinit()
import_module("PIL.MpoImagePlugin")
import_module("app.imaging.loading.decoding")
cpu_backend()  # Otherwise every helper that shrinks on load would check the backend again.
import_module("numpy.ma")  # np.unique imports this at its first call.
for encoding in ("latin-1", "ascii", "cp1252", "utf-16-le"):
    codecs.lookup(encoding)
