"""Parses quantities as people write them."""

import re
from fractions import Fraction

BOOLEANS = dict.fromkeys(("true", "1", "yes", "on"), True)
BOOLEANS |= dict.fromkeys(("false", "0", "no", "off"), False)


def byte_count(text: str) -> int:
    if match := re.fullmatch(
        r"([0-9][0-9_]{0,18}(?:\.[0-9]+)?) *(?:([kmgt])(i?))?b?", text.lower()
    ):
        number, prefix, binary = match.groups()
        unit = (1024 if binary else 1000) ** ("kmgt".index(prefix) + 1) if prefix else 1
        if count := int(Fraction(number.replace("_", "")[:40]) * unit):
            return count
    raise ValueError("a positive number of bytes, such as 1048576, 500MB or 2GiB")
