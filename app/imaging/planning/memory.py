"""Upper estimates of the memory that follows decoding. `make soak` compares them with real use."""

from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.loading.costs import memory_limit
from app.imaging.options import Options
from kernels.resample.filters import Gaussian
from kernels.sharpen import reference as sharpening

_FIXED_BYTES = 4 << 20  # This covers bands, row caches and codec state.
_BYTES_PER_SIDE_PIXEL = 512  # This covers the tap tables while they are computed.
_BYTES_PER_FRAME = 4 << 10
MAX_BLUR_WEIGHTS = 600_000
"""A blur works in tiles, so that the table of each has no more weights than this."""
_BYTES_PER_WEIGHT = 96
# An encoded file is copied several times on its way out of a helper.
_ENCODED_FILE_BYTES_PER_PIXEL = 22
# The watermark is resized and may be converted, and a grey output is copied as RGB to take it.
_WATERMARK_BYTES_PER_PIXEL = 12
_ENCODER_UNTOUCHED_BYTES = 128 << 20
_PROFILE_BYTES = 32 << 20


def finishing_bytes(options: Options, longest_side: int, pixels: int, frames: int) -> int:
    """Estimate all that follows decoding. `pixels` counts one frame of every output."""
    # An output exists twice while it is turned, padded or flattened, or put in an archive.
    outputs = frames * (8 * pixels + _BYTES_PER_FRAME * len(options.sizes))
    fixed = _FIXED_BYTES + longest_side * _BYTES_PER_SIDE_PIXEL
    fixed += _effects_bytes(options, longest_side, pixels)
    fixed += _WATERMARK_BYTES_PER_PIXEL * pixels if options.watermark else 0
    return fixed + outputs + _encoding_bytes(options, pixels, frames)


def encoding_memory_limit(options: Options, pixels: int, frames: int) -> int:
    return memory_limit(_encoding_bytes(options, pixels, frames), _ENCODER_UNTOUCHED_BYTES)


def profile_memory_limit(profile: bytes) -> int:
    return memory_limit(_PROFILE_BYTES + 4 * len(profile), _PROFILE_BYTES)


def _effects_bytes(options: Options, longest_side: int, pixels: int) -> int:
    sigma = max(options.blur, options.sharpen_edges)
    weights = (2 * Gaussian(sigma).radius + 2) * longest_side if sigma else 0
    tables = _BYTES_PER_WEIGHT * min(weights, MAX_BLUR_WEIGHTS)
    nbytes = max(tables, sharpening.WORKING_BYTES if options.sharpen else 0)
    return (nbytes and 4 * pixels + nbytes) + 8 * pixels * options.grayscale


def _encoding_bytes(options: Options, pixels: int, frames: int) -> int:
    format = OUTPUT_FORMATS[options.format]
    if format.encodes_frames_together(options):
        return pixels * frames * format.bytes_per_pixel(options)
    keeps_best_so_far = bool(options.max_bytes and format.default_quality)
    files = frames * (frames > 1) + keeps_best_so_far
    return pixels * (format.bytes_per_pixel(options) + files * _ENCODED_FILE_BYTES_PER_PIXEL)
