import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.browser import open_chromium
from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import run
from tests.support.gated_server import HELD, gated
from tests.support.pictures import decoded
from tests.support.service import begun, events, wait_until


@pytest.mark.slow
def test_the_example_retries_when_busy_and_reports_a_bad_file(tmp_path):
    (tmp_path / "a.jpg").write_bytes(saved(photo_like(800, 400), "JPEG"))
    (tmp_path / "b.pdf").write_bytes(b"%PDF-1.7")
    with (
        gated(concurrency=1, queue=0, token="t") as (server, gate),
        begun(server, "/resize?width=8", HELD, headers="Authorization: Bearer t\r\n"),
        ThreadPoolExecutor(1) as pool,
    ):
        gate.await_arrivals(1)
        command = sys.executable, "examples/responsive_set.py", tmp_path, tmp_path / "out"
        running = pool.submit(
            run,
            *command,
            "--url",
            server.url,
            env={"FOURTAP_TOKEN": "t", "PYTHONPATH": "clients/python"},
            check=False,
        )
        wait_until(lambda: any(line["status"] == 429 for line in events(server, "request")))
        gate.open()
        result = running.result()
    assert (result.returncode, result.stdout) == (1, "1 of 2 images done\n")
    assert "PDF" in result.stderr
    made = {path.name: decoded(path.read_bytes()).shape[1] for path in (tmp_path / "out").iterdir()}
    assert made == {"a.jpg-320.webp": 320, "a.jpg-640.webp": 640, "a.jpg-1280.webp": 800}


@pytest.mark.slow
def test_a_browser_picks_a_signed_link_of_the_right_width(tmp_path, monkeypatch):
    (tmp_path / 'a "b", c%\u00e9.jpg').write_bytes(saved(photo_like(800, 400), "JPEG"))
    monkeypatch.setenv("PYTHONPATH", "clients/python")
    command = sys.executable, "examples/srcset.py", str(tmp_path)
    with serving(command) as server, open_chromium() as browser:
        for window, width in ((300, 320), (1000, 1280)):
            screen = {"width": window, "height": 900, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            browser.get(f"{server.url}/gallery")
            image = browser.find_element("tag name", "img")
            wait_until(lambda image=image: image.get_property("naturalWidth"))
            assert f"?width={width}&format=auto&sig=" in image.get_property("currentSrc")
            assert image.rect["height"] == window / 2
