"""The formats that live in a HEIF container."""
