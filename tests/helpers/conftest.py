import pytest

from app.helpers.config import HelperConfig
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool


@pytest.fixture(scope="module")
def spare():
    return [1 << 30]


@pytest.fixture(scope="module")
def helpers(spare):
    recipe = HelperConfig(1 << 30, "auto", ["app.imaging.preload", "tests.support.in_helpers"])
    pool = HelperPool(recipe, lambda: spare[0])
    yield pool
    pool.close()


@pytest.fixture
def session(helpers):
    running = HelperRunner(helpers)
    yield running
    running.release()
