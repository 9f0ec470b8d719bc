"""Reads a lossy WebP's deblocking strength (RFC 6386), which libwebp does not report."""

_FRAME_HEADER_BYTES = 10
_BYTES_READ = 40


class _BoolDecoder:
    """VP8's arithmetic decoder, for header fields, in which every bit is equally likely."""

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data.ljust(_BYTES_READ, b"\0"))
        self._range, self._spare_bits = 255, 8 * _BYTES_READ - 8

    def take(self, count: int) -> int:
        number = 0
        for _ in range(count):
            split = (self._range + 1) // 2
            bit = self._value >= split << self._spare_bits
            self._value -= bit * split << self._spare_bits
            self._range = self._range - split if bit else split
            shift = 8 - self._range.bit_length()
            self._range, self._spare_bits = self._range << shift, self._spare_bits - shift
            number = 2 * number + bit
        return number

    def optional(self, count: int) -> int:
        return self.take(count) if self.take(1) else 0


def deblocking_strength(frame: bytes) -> int:
    """Return the highest strength, from 0 to 63. `frame` is the start of a VP8 chunk's body."""
    bits, strongest, is_absolute = _BoolDecoder(frame[_FRAME_HEADER_BYTES:][:_BYTES_READ]), 0, 0
    bits.take(2)
    if bits.take(1):  # The frame has segments.
        has_map = bits.take(1)
        if bits.take(1):
            is_absolute = bits.take(1)
            fields = [bits.optional(width + 1) >> 1 for width in (7, 7, 7, 7, 6, 6, 6, 6)]
            strongest = max(fields[4:])
        for _ in range(3 * has_map):
            bits.optional(8)
    bits.take(1)
    level = bits.take(6)
    return level and (strongest if is_absolute else min(level + strongest, 63))
