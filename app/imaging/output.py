"""What goes into one file."""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

Frame = TypeVar("Frame")


class Credits(NamedTuple):
    artist: str = ""
    copyright: str = ""


@dataclass(frozen=True)
class Output(Generic[Frame]):
    frames: list[Frame]
    delays: tuple[float, ...] = ()
    """In milliseconds. A still has none."""
    plays: int = 0
    """How often an animation is shown; 0 is for ever."""
    profile: bytes | None = None
    credits: Credits = field(default_factory=Credits)
