"""Spoiled files and generated requests get a picture or a 4xx: never a 5xx, a hang or a crash."""

from random import Random

import httpx
import pytest

from app.parameters import MANY_SIZES, ONE_SIZE
from harness.server import serving
from harness.tools import need_program, run
from tests.support.pictures import decoded
from tests.support.samples import KINDS, sample


@pytest.fixture(scope="module")
def server():
    # A flipped size field may claim a large image, which is slow to fill but no fault.
    with serving(max_input_pixels=2_000_000, max_output_pixels=2_000_000) as running:
        yield running


def spoiled(data, random):
    if random.random() < 0.25:
        return data[: random.randrange(1, len(data))]
    changed = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        at = random.randrange(random.choice([len(data), min(len(data), 256)]))
        changed[at] = random.choice([0, 255, changed[at] ^ 1 << random.randrange(8)])
    return bytes(changed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_truncations_and_byte_flips(client, kind):
    random = Random(kind)
    for attempt in range(60):
        path = "/info" if attempt % 5 == 0 else "/resize?width=16&height=12"
        response = client.post(path, content=spoiled(sample(kind), random))
        assert response.status_code in (200, 415, 422), (attempt, response.text)
        if response.status_code == 200 and path != "/info":
            assert decoded(response.content).shape[:2] == (12, 16)


@pytest.mark.slow
def test_schemathesis_finds_no_error_and_no_undocumented_answer(server, client, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_headers_conformance,response_schema_conformance"
    options = "--checks", checks, "--max-examples", 40, "--seed", 1
    report = run(
        need_program("schemathesis"), "run", f"{server.url}/openapi.json", *options, cwd=tmp_path
    )
    operations = sum(map(len, client.get("/openapi.json").json()["paths"].values()))
    assert f"Tested: {operations}\n" in report.stdout


@pytest.mark.parametrize(("path", "table"), [("/resize", ONE_SIZE), ("/resize/many", MANY_SIZES)])
def test_every_documented_choice_works_on_a_real_image(client, path, table):
    described = client.get("/openapi.json").json()["paths"][path]["post"]
    assert [parameter["name"] for parameter in described["parameters"]] == list(table)
    size = {"sizes": "9x7"} if "sizes" in table else {"width": 9, "height": 7}
    for parameter in described["parameters"]:
        for choice in parameter["schema"].get("enum", ()):
            query = httpx.QueryParams({**size, parameter["name"]: choice})
            response = client.post(path, params=query, content=sample("png alpha"))
            assert response.headers["content-type"] in described["responses"]["200"]["content"]
