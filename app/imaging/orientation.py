"""The eight EXIF orientations, as steps from the stored pixels to the upright picture."""

from typing import NamedTuple

from app.imaging.layout import Rectangle


class Orientation(NamedTuple):
    """The stored pixels are transposed first, and the mirrors then apply to the upright axes."""

    transposed: bool = False
    mirror_x: bool = False
    mirror_y: bool = False

    def then(self, clockwise: int, flip: str) -> "Orientation":
        transposed, mirror_x, mirror_y = self
        for _ in range(clockwise // 90 % 4):
            transposed, mirror_x, mirror_y = not transposed, not mirror_y, mirror_x
        mirror_x ^= flip in ("horizontal", "both")
        return Orientation(transposed, mirror_x, mirror_y ^ (flip in ("vertical", "both")))

    def turned_size(self, width: int, height: int) -> tuple[int, int]:
        return (height, width) if self.transposed else (width, height)

    def to_stored(self, upright: Rectangle, upright_size: tuple[int, int]) -> Rectangle:
        left, top, width, height = upright
        if self.mirror_x:
            left = upright_size[0] - left - width
        if self.mirror_y:
            top = upright_size[1] - top - height
        if self.transposed:
            return Rectangle(top, left, height, width)
        return Rectangle(left, top, width, height)

    def to_upright(self, stored: Rectangle, upright_size: tuple[int, int]) -> Rectangle:
        left, top, width, height = stored
        turned = Rectangle(top, left, height, width) if self.transposed else stored
        return self._replace(transposed=False).to_stored(turned, upright_size)


UPRIGHT = Orientation()

BY_EXIF_VALUE = {
    2: Orientation(mirror_x=True),
    3: Orientation(mirror_x=True, mirror_y=True),
    4: Orientation(mirror_y=True),
    5: Orientation(transposed=True),
    6: Orientation(transposed=True, mirror_x=True),
    7: Orientation(transposed=True, mirror_x=True, mirror_y=True),
    8: Orientation(transposed=True, mirror_y=True),
}
