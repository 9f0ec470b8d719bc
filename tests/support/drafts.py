"""How close shrink-on-load comes to a full decode, where it is furthest from it."""

from bisect import bisect_left

from app.errors import FourtapError
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from tests.support.convert import factors, pixels_of
from tests.support.pictures import psnr


def losses_at_each_limit(file, decoder, methods=("triangle", "bicubic", "lanczos", "area")):
    """The PSNR at the largest width that each factor serves."""
    try:
        source = decoding.probe(identify(file))
    except FourtapError:
        return
    if source.stored_width * source.stored_height < 500_000:
        return
    for method in methods:
        options = {"method": method, "jpeg_decoder": decoder}

        def shrink(width, options=options):
            return max(factors(file, width=width, **options))

        widths = range(1, source.size[0])
        for factor in (2, 4, 8):
            width = bisect_left(widths, True, key=lambda width, least=factor: shrink(width) < least)
            yield psnr(
                pixels_of(file, width=width, **options),
                pixels_of(file, width=width, draft=False, **options),
            )
