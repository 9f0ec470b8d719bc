"""The contents of one output file, before it is encoded."""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

FrameT = TypeVar("FrameT")


class Credits(NamedTuple):
    artist: str = ""
    copyright: str = ""


@dataclass(frozen=True)
class Output(Generic[FrameT]):
    frames: list[FrameT]
    delays: tuple[float, ...] = ()
    """Each frame's delay in milliseconds. A still has none."""
    plays: int = 0
    """How often an animation is shown, where 0 means for ever."""
    profile: bytes | None = None
    credits: Credits = field(default_factory=Credits)
