"""Upper estimates of the memory that work needs. `make soak` compares them with real use."""

from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.loading.input_file import InputFile
from app.imaging.operations import effects
from app.imaging.options import Options
from app.imaging.readers.base import DecodeHints, Header

_FIXED_BYTES = 4 << 20  # This covers bands, row caches and codec state.
_BYTES_PER_SIDE_PIXEL = 512  # This covers the tap tables while they are computed.
_BYTES_PER_FRAME = 4 << 10
# An animation needs a canvas, a copy of it to restore, and the frame that is being decoded.
_ANIMATING_BYTES_PER_PIXEL = 16
# An encoded file is copied several times on its way out of a helper.
_ENCODED_FILE_BYTES_PER_PIXEL = 22
# It is resized and may be converted, and a grey output is copied as RGB for it.
_WATERMARK_BYTES_PER_PIXEL = 12
_ENCODER_UNTOUCHED_BYTES = 128 << 20
_PROFILE_BYTES = 32 << 20


def header_bytes(file: InputFile) -> int:
    """Estimate the memory for reading a header in a helper."""
    return file.format.header_bytes + _transfer_bytes(file)


def reading_bytes(
    file: InputFile, header: Header, hints: DecodeHints | None, in_helper: bool
) -> int:
    decoding = file.format.decodings[header.coding]
    shrink = decoding.guaranteed_factor(header, hints) if hints else 1
    each = (decoding.bytes_per_pixel + decoding.sample_copies * header.pixel_bytes) / shrink**2
    if hints and hints.method and decoding.when_shrinking:
        each = decoding.when_shrinking[0] + decoding.when_shrinking[1] / shrink**2
    copies = decoding.file_copies * len(file.data) + _transfer_bytes(file) * in_helper
    return int(each * header.pixels) + header.held_bytes + copies


def animating_bytes(file: InputFile, header: Header, in_helper: bool) -> int:
    canvases = header.pixels * _ANIMATING_BYTES_PER_PIXEL
    return reading_bytes(file, header, None, in_helper) + canvases


def finishing_bytes(options: Options, longest_side: int, pixels: int, frames: int) -> int:
    """Estimate all that follows decoding. `pixels` counts one frame of every output."""
    # An output exists twice while it is turned, padded or flattened, or put in an archive.
    outputs = frames * (8 * pixels + _BYTES_PER_FRAME * len(options.sizes))
    fixed = _FIXED_BYTES + longest_side * _BYTES_PER_SIDE_PIXEL
    fixed += effects.working_bytes(options, longest_side, pixels)
    fixed += _WATERMARK_BYTES_PER_PIXEL * pixels if options.watermark else 0
    return fixed + outputs + _encoding_bytes(options, pixels, frames)


def allowance(estimate: int, untouched_bytes: int) -> int:
    """Return a helper's limit. It is generous, as it also counts memory that is never touched."""
    return 2 * estimate + untouched_bytes


def encoding_allowance(options: Options, pixels: int, frames: int) -> int:
    return allowance(_encoding_bytes(options, pixels, frames), _ENCODER_UNTOUCHED_BYTES)


def profile_allowance(profile: bytes) -> int:
    return allowance(_PROFILE_BYTES + 4 * len(profile), _PROFILE_BYTES)


def _encoding_bytes(options: Options, pixels: int, frames: int) -> int:
    format = OUTPUT_FORMATS[options.format]
    if format.encodes_frames_together(options):
        return pixels * frames * format.bytes_per_pixel(options)
    keeps_best_so_far = bool(options.max_bytes and format.default_quality)
    files = frames * (frames > 1) + keeps_best_so_far
    return pixels * (format.bytes_per_pixel(options) + files * _ENCODED_FILE_BYTES_PER_PIXEL)


def _transfer_bytes(file: InputFile) -> int:
    """Unless it is mapped, an upload is copied to the arena, into the helper and by its codec."""
    return 3 * len(file.data) if isinstance(file.data, bytes) else 0
