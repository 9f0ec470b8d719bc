"""The operations on pixels that `steps` applies between decoding and encoding."""
