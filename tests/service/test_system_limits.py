"""The service under the limits that `ulimit` and container engines set."""

from contextlib import closing

import numpy as np
import pytest

from app.errors import OutOfMemoryError
from app.helpers import confinement
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.settings import Settings
from app.startup import helper_config
from harness.server import FOURTAP, serving
from harness.synthetic import saved
from harness.tools import need
from tests.support.cases import noise
from tests.support.convert import options_of, pipeline
from tests.support.gated_server import gated
from tests.support.pictures import decoded
from tests.support.samples import sample
from tests.support.service import ask, assert_problem, events

pytestmark = pytest.mark.slow

LARGE = np.tile(noise(100, 100), (40, 40, 1))  # This is more than an arena maps at first.


def under(limit):
    return "bash", "-c", f'ulimit {limit} && exec "$@"', "bash", *FOURTAP


@pytest.mark.parametrize("limit", ["-v 8388608", "-f 1048576"])
def test_helpers_work_under_a_ulimit_that_is_below_the_budget(limit):
    with serving(under(limit), memory_budget_bytes="12GiB") as server:
        response = ask(server, "/resize?scale=1", saved(LARGE, "TIFF", compression="tiff_lzw"))
        assert np.array_equal(decoded(response.content), LARGE)
        assert "warning" not in server.log.read_text()


def test_pixels_beyond_the_file_size_limit_are_not_blamed_on_the_file():
    with serving(under("-f 20000")) as server:
        response = ask(server, "/resize?scale=1&format=webp", saved(LARGE, "PNG"))
        assert_problem(response, 503, "out_of_memory", "ulimit -f")
        assert ask(server, "/resize?width=8", sample("webp")).status_code == 200


def test_whatever_needs_a_thread_gets_503_while_none_can_start(tmp_path):
    (tmp_path / "a.png").write_bytes(sample("png"))
    paths = "/ready", "/images/a.png?width=8", "/static/client.js"
    with gated(source=tmp_path) as (server, gate):
        with gate.exhausted():
            for path in paths:
                assert_problem(ask(server, path), 503, "out_of_memory")
        assert [ask(server, path).status_code for path in paths] == [200] * 3
        assert events(server, "failure") == []


def test_an_encoder_that_can_start_no_thread_is_a_503():
    usual = helper_config(Settings(), 1 << 30)
    config = usual._replace(modules=[*usual.modules, "tests.support.no_threads"])
    with closing(HelperPool(config)) as helpers:
        need(confinement.is_whole(helpers.sandbox_layers()), "this system cannot confine helpers")
        options, runner = options_of(width=600, format="avif"), HelperRunner(helpers)
        with pytest.raises(OutOfMemoryError, match="no more threads"):
            next(pipeline().convert(sample("png"), options, runner))
        assert helpers.has_just_failed
        runner.release()
