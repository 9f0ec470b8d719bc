"""A sample of each of imgproxy's options, and the check that any URL must pass."""

from contextlib import suppress
from functools import cache

from app.api.imgproxy.dialect import Dialect
from app.errors import FourtapError
from app.settings import Settings
from harness.synthetic import saved
from tests.support.cases import noise
from tests.support.convert import pipeline

EVERY_OPTION = """rs:fill-down:20:50:1:1:so:2:3 s:9:9:1 rt:auto rt:force w:7 h:90 mw:70 mh:3 z:2:0.5
dpr:1.5 el:t ex:1:nowe:0.1:4 exar:1:ea g:sm g:fp:0.2:1 g:soea:3:-2 c:0.5:9:no:1:1 c:9:9:sm
t:9:fff:1:1 pd:1:2:3:4 ar:0 rot:-90 fl:1:1 bg:1:2:3 bg:abc bl:2 sh:0.7 q:30 fq:jpg:20:webp:90
mb:400 f:gif sm:1 kcr:0 scp:0 raw:0 skp:png fn:YQ:1 att:1 cb:x exp:9999999999 pr:a
msr:1.5 msfs:99999 wm:0:re:1:2:0.5""".split()  # noqa: SIM905

_FILE = saved(noise(37, 23, 4), "PNG")


@cache
def _dialect():
    return Dialect(Settings(imgproxy_presets={"a": ("w:5",)}, allow_originals=True))


def picture_or_refusal(path):
    """Any exception but a refusal would be a 500. Return whether the URL was served."""
    with suppress(FourtapError):
        options = _dialect().link_for(path).options
        spec = pipeline().prepare(pipeline().identify(_FILE), options)
        width, height = spec.layouts[0].size
        assert min(width, height) >= 1
        if width * height < 40_000:
            assert b"".join(pipeline().convert(_FILE, options))
        return True
    return False
