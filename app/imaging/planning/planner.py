"""Makes a job spec from an image's header and a request's options, and checks it.

With `trim`, the first spec only says how to decode the picture. The job then plans again, with the
content that it has found.
"""

from dataclasses import replace
from functools import lru_cache

from app.errors import OutputTooLargeError
from app.imaging.layout import Layout, Rectangle
from app.imaging.loading.input_image import InputImage
from app.imaging.options import Options
from app.imaging.orientation import UPRIGHT, Orientation
from app.imaging.planning import drawing, limits
from app.imaging.planning.geometry import framing_of
from app.imaging.planning.output_format import chosen_format
from app.imaging.planning.spec import JobRequest, JobSpec, PixelLimits
from app.imaging.readers.base import DecodeHints, Header
from app.imaging.readers.support import shrinking

# Smaller images decode in a millisecond or two, and shrinking on load would soften them the most.
_MIN_DRAFTED_PIXELS = 500_000
# Every method may halve any picture on load from this ratio on.
_RATIO_FOR_HALVING = 15


def plan(request: JobRequest, content: Rectangle | None = None) -> JobSpec:
    """`content` is the part of the stored picture that is left after trimming."""
    image, options, header = request.image, request.options, request.image.header
    is_drawing, is_untrimmed = image.file.format.is_drawing, bool(options.trim and not content)
    orientation = upright_turn(header, options).then(options.rotate, options.flip)
    size = orientation.turned_size(header.stored_width, header.stored_height)
    animated = header.is_animation and header.frames > 1
    max_input = min(request.limits.input, options.max_input_pixels or request.limits.input)
    limits.check_input(*size, header.frames if animated else 1, max_input)

    whole = drawing.exact_region(header, orientation) if is_drawing else Rectangle(0, 0, *size)
    kept = orientation.to_upright(content, whole[2:]) if content else whole
    crop, layouts = _frame(kept._replace(left=0, top=0), header.format, options)
    region = crop._replace(left=kept.left + crop.left, top=kept.top + crop.top)
    hints = _hints(header, orientation.to_stored(region, size), layouts, options)._replace(
        may_use_own_decoder=request.may_use_own_decoder, is_of_animation=options.animated
    )
    settled = _settled(image, options, animated, layouts)
    spec = JobSpec(request, image, settled, orientation, region, layouts, hints, is_untrimmed)
    if is_untrimmed:
        return _before_trimming(spec, request.limits)
    limits.check_output(spec, request.limits.output)
    if is_drawing:
        spec = drawing.as_drawn(spec)
        limits.check_input(*spec.header.size, 1, request.limits.input)
    return spec


def upright_turn(header: Header, options: Options) -> Orientation:
    return header.orientation if options.orient or not header.turns_by_exif else UPRIGHT


@lru_cache(256)
def _frame(whole: Rectangle, format: str, options: Options) -> tuple[Rectangle, tuple[Layout, ...]]:
    return framing_of(options).frame(whole, format)


def _settled(
    image: InputImage, options: Options, animated: bool, layouts: tuple[Layout, ...]
) -> Options:
    """Fill in the options that follow from the input."""
    side = max(side for layout in layouts for side in layout.size)
    format = chosen_format(options, image.header, animated, side)
    changes = {name: value for own, name, value in options.by_format if own == format}
    if (format, animated) != (options.format, options.animated):
        changes |= {"format": format, "animated": animated}
    if options.keeps_palette and image.header.has_palette:
        changes["palette"] = 256
    if options.keeps_size:
        changes["max_bytes"] = len(image.file.data)
    return replace(options, **changes) if changes else options


def _hints(
    header: Header, stored: Rectangle, layouts: tuple[Layout, ...], options: Options
) -> DecodeHints:
    # Sharpening would bring out the errors that shrinking on load leaves.
    may_draft = (
        options.draft and options.align == "center" and not (options.linear or options.sharpen)
    )
    if may_draft and options.method in shrinking.METHODS and header.pixels >= _MIN_DRAFTED_PIXELS:
        ratio = min(e.span / e.length for layout in layouts for e in (layout.x, layout.y))
        return DecodeHints(stored, options.method, float(ratio), page=options.page)
    return DecodeHints(stored, page=options.page)


def _before_trimming(spec: JobSpec, pixel_limits: PixelLimits) -> JobSpec:
    """Decode the whole picture, with enough detail for content that fills half of each side."""
    if spec.input.file.format.is_drawing:
        return drawing.as_drawn_whole(spec)
    whole = Rectangle(0, 0, spec.header.stored_width, spec.header.stored_height)
    ratio = min(spec.hints.ratio / 2, _RATIO_FOR_HALVING)
    spec = replace(spec, hints=spec.hints._replace(region=whole, ratio=ratio, max_shrink=2))
    try:
        limits.check_output(spec, pixel_limits.output)
    except OutputTooLargeError:  # Only the trimmed output can be refused.
        return replace(spec, layouts=())
    return spec
