"""Refuses inputs and outputs that are too large."""

from app.errors import InputTooLargeError, OutputTooLargeError
from app.imaging.options import MAX_SIDE
from app.imaging.planning.spec import JobSpec

MAX_FRAMES = 5000


def check_input(width: int, height: int, frames: int, max_pixels: int) -> None:
    if frames > MAX_FRAMES:
        raise InputTooLargeError(
            f"The animation has {frames:,} frames; the limit is {MAX_FRAMES:,}. "
            "Send a shorter one, or leave animated out."
        )
    if max(width, height) > MAX_SIDE or width * height * frames > max_pixels:
        raise InputTooLargeError(
            f"The image is {width}x{height}{_in_frames(frames)}; the limit is {max_pixels:,} "
            f"pixels (FOURTAP_MAX_INPUT_PIXELS) and {MAX_SIDE:,} a side. Send a smaller one."
        )


def check_output(spec: JobSpec, max_pixels: int) -> None:
    for width, height in (layout.size for layout in spec.layouts):
        if max(width, height) > spec.format.max_side:
            raise OutputTooLargeError(
                f"The output would be {width}x{height}; {spec.options.format} takes at most "
                f"{spec.format.max_side} pixels a side. Ask for a smaller size"
                + (" or for png." if max(width, height) <= MAX_SIDE else ".")
            )
    if (pixels := spec.output_pixels * spec.frames) > max_pixels:
        raise OutputTooLargeError(
            f"The output would have {pixels:,} pixels{_in_frames(spec.frames)}; the limit is "
            f"{max_pixels:,} (FOURTAP_MAX_OUTPUT_PIXELS). Ask for a smaller size."
        )


def _in_frames(frames: int) -> str:
    return f" in {frames:,} frames" if frames > 1 else ""
