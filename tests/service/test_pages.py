"""The playground and /docs in headless Chromium. Screenshots go to each test's temporary folder."""

import base64
import subprocess

import numpy as np
import pytest

from app.parameters import ONE_SIZE
from harness.browser import open_chromium
from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import need_program
from tests.support.animations import frames_of
from tests.support.pictures import decoded
from tests.support.samples import sample
from tests.support.service import ask, wait_until

pytestmark = pytest.mark.slow

HAND_OVER = """
const [type, field, name, encoded] = arguments;
const files = new DataTransfer();
files.items.add(new File([Uint8Array.from(atob(encoded), (c) => c.charCodeAt(0))], name));
const Kind = type === "drop" ? DragEvent : ClipboardEvent;
document.body.dispatchEvent(new Kind(type, { [field]: files, bubbles: true, cancelable: true }));
"""


@pytest.fixture(scope="module")
def chromium():
    with open_chromium() as driver:
        yield driver


class Page:
    def __init__(self, driver, folder):
        self.driver, self.folder = driver, folder

    def open(self, url, width=1280, height=1000):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        downloads = {"behavior": "allow", "downloadPath": str(self.folder)}
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
        self.errors()
        self.driver.get(url)

    def __getitem__(self, selector):
        return wait_until(lambda: self.driver.find_elements("css selector", selector))[0]

    def await_text(self, selector, text):
        wait_until(lambda: text in self[selector].text)

    def pick(self, name, data, selector="#file"):
        (self.folder / name).write_bytes(data)
        self[selector].send_keys(str(self.folder / name))

    def errors(self):
        return [
            line["message"] for line in self.driver.get_log("browser") if line["level"] == "SEVERE"
        ]


@pytest.fixture
def page(chromium, tmp_path):
    yield Page(chromium, tmp_path)
    chromium.save_screenshot(tmp_path / "screenshot.png")


PHOTO = saved(photo_like(900, 600), "JPEG")


def test_pick_adjust_zoom_download_and_copy(page, server, tmp_path):
    from selenium.webdriver import Keys

    page.open(server.url)
    page.pick("it's <b>$(me).jpg", PHOTO)
    page.await_text("#result-facts", "480 \u00d7 320 png")
    page.await_text("#original-facts", "it's <b>$(me).jpg: 900 \u00d7 600 jpeg")
    assert "decode" in page["#timings"].text

    page["[name=height]"].send_keys("200", Keys.TAB)
    page["[name=fit]"].send_keys("cover")
    page["[name=method]"].send_keys("lanczos")
    page["#rival"].send_keys("nearest")
    page.await_text(".zooms", "lanczos\nnearest")
    wait_until(lambda: page["#results"].get_attribute("aria-busy") == "false")
    assert "480 \u00d7 200" in page["#result-facts"].text

    def zoomed(name):
        return page.driver.execute_script("return arguments[0].toDataURL()", page[name])

    before = zoomed("#zoom-chosen")
    page["#result"].send_keys(Keys.ARROW_RIGHT)
    assert before != zoomed("#zoom-chosen") != zoomed("#zoom-rival")

    page["#download"].send_keys(Keys.ENTER)
    output = tmp_path / page["#download"].get_attribute("download")
    downloaded = wait_until(lambda: list(tmp_path.glob("*-480x200.png")))[0]
    expected = wait_until(downloaded.read_bytes)
    downloaded.unlink()
    page["#copy"].send_keys(Keys.ENTER)
    page.await_text("#copy", "Copied")
    command = page["#curl"].text.replace("curl", need_program("curl"), 1)
    subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)
    assert output.read_bytes() == expected
    assert decoded(expected).shape == (200, 480, 3)
    assert page.errors() == []


@pytest.mark.parametrize(("event", "field"), [("drop", "dataTransfer"), ("paste", "clipboardData")])
def test_drop_or_paste_on_a_phone_a_format_that_browsers_cannot_show(page, server, event, field):
    page.open(server.url, width=360)
    page["[name=method] option"]
    page.driver.execute_script(
        HAND_OVER, event, field, "a.heic", base64.b64encode(sample("heic")).decode()
    )
    page.await_text("#original-facts", "48 \u00d7 32 heic")
    wait_until(lambda: page["#original"].get_property("naturalWidth") == 48)
    assert page["html"].get_property("scrollWidth") == 360


@pytest.mark.parametrize(
    ("width", "shown", "label"), [(360, 328, " shown at 68%"), (1280, 480, "")]
)
def test_the_first_click_shows_the_whole_sample(page, server, width, shown, label):
    from selenium.webdriver import Keys

    page.open(server.url, width)
    page["#empty button"].click()
    page.await_text("#original-facts", "sample.jpg: 1500 \u00d7 1000 jpeg")
    wait_until(lambda: page["#result"].rect["width"] == 480)
    page["#actual-size"].click()
    wait_until(lambda: page["#result"].rect["width"] == shown)
    wait_until(lambda: page[".previews h2"].text == "Result" + label)
    assert page[".source h2"].text == "Original"
    assert page["#original"].rect["width"] > 320
    assert page["html"].get_property("scrollWidth") <= width
    address = page.driver.execute_script("return arguments[0].toDataURL()", page["#zoom-chosen"])
    assert decoded(base64.b64decode(address.partition(",")[2]))[:, :, 1].std() > 30
    page["#result"].send_keys(Keys.ARROW_DOWN)
    page.await_text("#position", "from 323, 56")
    marker, picture = page["#marker"].rect, page["#result"].rect
    offsets = [(marker[axis] - picture[axis]) * 480 / shown for axis in "xy"]
    assert offsets == pytest.approx([323, 56], abs=1)
    page["[name=height]"].send_keys("100", Keys.TAB)
    page.await_text("#result-facts", "150 \u00d7 100")
    assert page.errors() == []


@pytest.mark.parametrize("button", ["#use-sample", "#try"])
def test_a_bad_file_leaves_a_way_back_to_the_sample(page, server, button):
    page.open(server.url)
    page.pick("a.jpg", b"no picture")
    page.await_text("#error", "not a supported image")
    page[button].click()
    page.await_text("#original-facts", "sample.jpg")
    assert not page["#use-sample"].is_displayed()


def test_quality_gravity_and_animation(page, server, tmp_path):
    from selenium.webdriver import Keys

    page.open(server.url)
    page["[name=gravity] option"]
    page.pick("a.webp", sample("webp frames"))
    for name, keys in {"format": "source", "gravity": "smart", "quality": "31"}.items():
        page[f"[name={name}]"].send_keys(keys, Keys.TAB)
    page["[name=animated]"].click()
    page.await_text("#curl", "gravity=smart&format=source&quality=31&method=triangle&animated=true")
    page["#download"].send_keys(Keys.ENTER)
    (path,) = wait_until(lambda: list(tmp_path.glob("a-480x320.webp")))
    assert len(frames_of(wait_until(path.read_bytes))) == len(frames_of(sample("webp frames"))) > 1


@pytest.mark.parametrize("screen", [(1440, 900), (360, 640)])
def test_the_quality_slider_shows_what_is_saved_and_what_is_lost(page, server, screen):
    from selenium.webdriver import Keys

    def shown(selector):
        script = "const [i, c] = [arguments[0], document.createElement('canvas')];"
        script += "[c.width, c.height] = [i.naturalWidth, i.naturalHeight];"
        script += "c.getContext('2d').drawImage(i, 0, 0); return c.toDataURL()"
        address = page.driver.execute_script(script, page[selector])
        return decoded(base64.b64decode(address.partition(",")[2]))[:, :, :3]

    page.open(server.url, *screen)
    page["[name=blur]"]
    page.pick("a.jpg", PHOTO)
    page.await_text("#saving", "0% smaller than the lossless")
    page["#quality-slider"].send_keys(Keys.HOME)
    page.await_text("#curl", "format=webp&quality=1&")
    wait_until(lambda: page["#results"].get_attribute("aria-busy") == "false")
    queries = "width=480", "width=480&format=webp&quality=1"
    lossless, lossy = (ask(server, f"/resize?{query}", PHOTO).content for query in queries)
    assert page["#saving"].text.startswith(
        f"{round(100 - 100 * len(lossy) / len(lossless))}% small"
    )
    assert np.array_equal(shown("#lossless"), decoded(lossless))
    assert not np.array_equal(shown("#result"), decoded(lossless))
    assert page["#lossless"].rect == page["#result"].rect
    assert page["#result"].rect["width"] == 480
    page["#split"].send_keys(Keys.END)
    visible = min(480, page["#viewport"].get_property("clientWidth"))
    assert page["#split"].rect["width"] == visible
    assert page["#lossless"].value_of_css_property("clip-path").endswith(f"{visible}px)")
    assert page["html"].get_property("scrollWidth") <= screen[0]
    if screen[0] > 1000:
        page["[name=width]"].send_keys(Keys.HOME, "1", Keys.TAB)
        page.await_text("#result-facts", "1480")
        for box in (page[name].rect for name in ("#viewport", "#zoom-chosen", "#zoom-rival")):
            assert box["x"] + box["width"] <= 1440
            assert box["y"] + box["height"] <= 900
        page["#split"].send_keys(Keys.HOME, *[Keys.PAGE_UP] * 5)
        page.driver.execute_script("arguments[0].scrollLeft = 600", page["#viewport"])
        middle = page["#viewport"].rect["x"] + page["#viewport"].get_property("clientWidth") / 2
        wait_until(lambda: abs(page["#divider"].rect["x"] - middle) < 2)
    assert page.errors() == []


def test_every_parameter_is_offered_and_a_mistake_keeps_the_result(page, server):
    from selenium.webdriver import Keys

    page.open(server.url)
    assert not page["[name=blur]"].is_displayed()
    controls = page.driver.find_elements("css selector", "form [name]")
    assert sorted(each.get_attribute("name") for each in controls) == sorted(ONE_SIZE)
    page["summary"].click()
    page["[name=padding]"].send_keys("5", Keys.TAB)
    page.await_text("#result-facts", "490 \u00d7 330")
    page["[name=blur]"].send_keys("soft", Keys.TAB)
    page.await_text("#error", "blur must be")
    assert "490 \u00d7 330" in page["#result-facts"].text
    script = "const box = arguments[0].getBoundingClientRect(); return [box.top, box.bottom]"
    for selector in ("#error", "#result"):
        top, bottom = page.driver.execute_script(script, page[selector])
        assert 0 <= top < bottom <= 1000


def test_an_error_shows_the_services_message_as_text(page, server):
    page.open(server.url)
    page["[name=height]"].send_keys("<i>x")
    page.pick("a.jpg", PHOTO)
    page.await_text("#error", "height must be a whole number of pixels from 1 to 65535; got '<i>x'")
    assert not page["#results"].is_displayed()


def test_it_asks_for_the_token_and_keeps_it_out_of_the_command(page):
    with serving(token="s3cret") as server:
        page.open(server.url)
        assert not page["#token"].is_displayed()
        page.pick("a.jpg", PHOTO)
        page.await_text("#error", "token")
        page.driver.switch_to.active_element.send_keys("s3cret\n")
        page.await_text("#curl", "Bearer $FOURTAP_TOKEN")
    assert "s3cret" not in page["#curl"].text


def test_the_reference_works_offline_and_uploads_a_file(page, server):
    page.open(server.url + "/docs")
    page[".opblock-summary-path[data-path='/resize']"].click()
    page["tr[data-param-name=width] input"].send_keys("120")
    page["tr[data-param-name=palette] input"].send_keys("16")
    page.pick("a.jpg", PHOTO, "input[type=file]")
    wait_until(lambda: page["tr[data-param-name=width] input"].get_attribute("value") == "120")
    page["button.execute"].click()
    wait_until(lambda: page[".live-responses-table img"].get_property("naturalWidth") == 120)
    page.driver.execute_script("arguments[0].scrollIntoView()", page["button.execute"])
    assert page.errors() == []


@pytest.mark.parametrize("how", ["pick", "sample"])
def test_on_a_phone_the_result_comes_into_view_and_the_focus_is_kept(page, server, how):
    from selenium.webdriver import Keys

    page.open(server.url, width=360, height=640)
    page["[name=method] option"]
    page.pick("a.jpg", PHOTO) if how == "pick" else page["#try"].send_keys(Keys.ENTER)
    page.await_text("#result-facts", "480 \u00d7 320")
    script = "const box = arguments[0].getBoundingClientRect(); return [box.top, box.bottom]"
    wait_until(
        lambda: all(0 <= y <= 640 for y in page.driver.execute_script(script, page["#result"]))
    )
    assert how == "pick" or page.driver.switch_to.active_element == page["#result"]


def test_auto_gives_webp_and_so_does_its_command(page, server):
    page.open(server.url)
    page["[name=format] option"]
    page["[name=format]"].send_keys("auto")
    page.await_text("#result-facts", "webp")
    assert "Accept: image/avif,image/webp" in page["#curl"].text


def test_the_reference_starts_with_the_common_parameters_and_ends_with_nextcloud(client):
    paths = client.get("/openapi.json").json()["paths"]
    names = [each["name"] for each in paths["/resize"]["post"]["parameters"]]
    assert names[:4] == ["width", "height", "fit", "format"]
    assert [path for path in paths if "pipeline" in path] == [list(paths)[-1]]
