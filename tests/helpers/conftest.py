import pytest

from app.helpers.pool import Helpers
from app.helpers.process import Recipe
from app.helpers.session import Session


@pytest.fixture(scope="module")
def spare():
    return [1 << 30]


@pytest.fixture(scope="module")
def helpers(spare):
    recipe = Recipe(1 << 30, "auto", ["app.imaging.preload", "tests.support.in_helpers"])
    pool = Helpers(2, recipe, lambda _: spare[0])
    yield pool
    pool.close()


@pytest.fixture
def session(helpers):
    running = Session(helpers)
    yield running
    running.release()
