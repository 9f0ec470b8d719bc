"""Any bytes as an imgproxy URL give a picture or a refusal."""

import sys

import atheris

with atheris.instrument_imports(include=["app.api.imgproxy", "app.imaging.planning"]):
    from tests.support.imgproxy_urls import picture_or_refusal

if __name__ == "__main__":
    atheris.Setup(sys.argv, lambda path: picture_or_refusal(path) and None)
    atheris.Fuzz()
