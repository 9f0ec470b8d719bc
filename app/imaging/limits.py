"""The refusals that sizes alone decide."""

from app.errors import InputTooLargeError, OutputTooLargeError
from app.imaging.options import MAX_SIDE
from app.imaging.task import Task

MOST_FRAMES = 5000


def check_input(width: int, height: int, frames: int, most_pixels: int) -> None:
    if frames > MOST_FRAMES:
        raise InputTooLargeError(
            f"The animation has {frames:,} frames; the limit is {MOST_FRAMES:,}. "
            "Send a shorter one, or leave animated out."
        )
    if max(width, height) > MAX_SIDE or width * height * frames > most_pixels:
        raise InputTooLargeError(
            f"The image is {width}x{height}{_in_frames(frames)}; the limit is {most_pixels:,} "
            f"pixels (FOURTAP_MAX_INPUT_PIXELS) and {MAX_SIDE:,} a side. Send a smaller one."
        )


def check_output(task: Task, most_pixels: int) -> None:
    for width, height in (layout.size for layout in task.layouts):
        if max(width, height) > task.format.max_side:
            raise OutputTooLargeError(
                f"The output would be {width}x{height}; {task.options.format} takes at most "
                f"{task.format.max_side} pixels a side. Ask for a smaller size"
                + (" or for png." if max(width, height) <= MAX_SIDE else ".")
            )
    if (pixels := task.output_pixels * task.frames) > most_pixels:
        raise OutputTooLargeError(
            f"The output would have {pixels:,} pixels{_in_frames(task.frames)}; the limit is "
            f"{most_pixels:,} (FOURTAP_MAX_OUTPUT_PIXELS). Ask for a smaller size."
        )


def _in_frames(frames: int) -> str:
    return f" in {frames:,} frames" if frames > 1 else ""
