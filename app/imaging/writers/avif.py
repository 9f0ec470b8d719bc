"""AVIF, through Pillow's libavif."""

from app.imaging.options import Options
from app.imaging.output import Output
from app.imaging.writers.pillow import exif_of, saved
from kernels.samples import Pixels


def write_avif(output: Output[Pixels], options: Options, quality: int) -> bytes:
    return saved(
        output.frames[0],
        "AVIF",
        quality=quality,
        subsampling="4:4:4" if options.subsampling == "444" else "4:2:0",
        icc_profile=output.profile,
        exif=exif_of(output.credits),
        speed=8,
        max_threads=1,  # the service runs a request on each core
    )
