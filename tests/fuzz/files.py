"""Any bytes as an upload, through the pipeline and the sanitized extensions in this folder.

It gives a picture or a refusal. Its header, which is all that may be read before a budget and a
deadline apply, takes time and memory in proportion to the file. In-process work stays within its
estimate.
"""

import sys
import tracemalloc
from importlib import machinery, util
from pathlib import Path
from time import process_time

import atheris

for path in Path.cwd().glob("*.so"):
    name = f"kernels.{path.stem}._{path.stem}"
    loader = machinery.ExtensionFileLoader(name, str(path))
    sys.modules[name] = util.module_from_spec(util.spec_from_loader(name, loader))

with atheris.instrument_imports(include=["app", "kernels"]):
    from app.errors import FourtapError
    from app.imaging.formats import INPUT_FORMATS
    from app.imaging.pipeline import produce
    from app.parameters import ONE_SIZE, query_pairs
    from app.presets import read_options
    from app.settings import Settings
    from app.startup import open_pipeline

PIPELINE = open_pipeline(
    Settings(max_input_pixels=600_000, max_output_pixels=600_000, input_formats=(*INPUT_FORMATS,))
)
QUERIES = "width=9&height=7&metadata=copyright", "width=9&height=7&animated&method=bilinear"
OPTIONS = [read_options(query_pairs(query), ONE_SIZE) for query in QUERIES]
# Sanitizers, coverage and tracing together make Python some twenty times slower.
SECONDS, SECONDS_A_BYTE = 2, 200e-6
BYTES, BYTES_A_BYTE = 1 << 20, 100


def upload(data):
    tracemalloc.reset_peak()
    start, (held, _), spec = process_time(), tracemalloc.get_traced_memory(), None
    try:
        try:
            spec = PIPELINE.prepare(PIPELINE.identify(data), OPTIONS[len(data) % 2])
        finally:
            assert process_time() - start < SECONDS + SECONDS_A_BYTE * len(data)
            assert tracemalloc.get_traced_memory()[1] - held < BYTES + BYTES_A_BYTE * len(data)
        assert next(produce(PIPELINE.job(spec))).startswith(b"\x89PNG")
    except FourtapError:
        pass
    if spec and not spec.input.needs_helper:
        assert tracemalloc.get_traced_memory()[1] - held < spec.peak_bytes


if __name__ == "__main__":
    import app.imaging.loading.preload  # noqa: F401

    with atheris.instrument_imports(include=["app"]):
        for format in INPUT_FORMATS.values():
            format.load_codec()

    tracemalloc.start()
    atheris.Setup(sys.argv, upload)
    atheris.Fuzz()
