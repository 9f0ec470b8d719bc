"""What the signatures of several formats have in common."""

GZIP = b"\x1f\x8b"
HTML = rb"(?i)<!doctype html|<html|<head|<body"
RAW_ADVICE = "Develop it into a JPEG or a TIFF first."


def without_leading_space(text: bytes) -> bytes:
    """Strip a UTF-8 byte-order mark and white space."""
    return text.removeprefix(b"\xef\xbb\xbf").lstrip()
