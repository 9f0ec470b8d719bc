from collections import Counter

import httpx
import pytest
from hypothesis import settings

from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool
from app.settings import Settings
from app.startup import helper_config
from harness.server import serving
from harness.simulator import host_grid
from harness.tools import need
from kernels import BackendUnavailableError
from kernels.device import open_cuda
from kernels.resample.native import NativeBackend
from kernels.resample.reference import NumpyBackend

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    slow = [item for item in items if item.get_closest_marker("slow")]
    if config.getoption("--slow"):  # first, so that no process is left to end the run alone
        files = {item.path for item in slow}
        items.sort(key=lambda item: item.path not in files)
        return
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_terminal_summary(terminalreporter):
    """One line for each reason to skip, where pytest's own summary has one for each test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", ()))
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture(scope="session")
def grid_library():
    return host_grid.build()


@pytest.fixture(scope="session")
def native():
    try:
        return NativeBackend()
    except BackendUnavailableError as error:
        need(False, str(error))


@pytest.fixture(scope="session", params=["numpy", "portable", "avx2", "cuda_source", "cuda_device"])
def executor(request):
    if request.param == "numpy":
        return NumpyBackend()
    if request.param == "cuda_source":
        return host_grid.HostGrid(request.getfixturevalue("grid_library"))
    if request.param == "cuda_device":
        try:
            return open_cuda()  # unverified, so that wrong pixels fail the tests and do not skip
        except BackendUnavailableError:
            pytest.skip("there is no usable GPU")
    if request.param not in request.getfixturevalue("native").instruction_sets:
        pytest.skip(f"this processor lacks {request.param}")
    return NativeBackend(request.param)


@pytest.fixture(scope="session")
def server():
    """A real `fourtap serve` with the default settings."""
    with serving() as running:
        yield running


@pytest.fixture
def client(server):
    with httpx.Client(base_url=server.url, timeout=60, trust_env=False) as session:
        yield session


@pytest.fixture(scope="module")
def spare():
    return [1 << 30]


@pytest.fixture(scope="module")
def helpers(spare):
    usual = helper_config(Settings(), 1 << 30)
    config = usual._replace(modules=[*usual.modules, "tests.support.in_helpers"])
    pool = HelperPool(config, lambda: spare[0])
    yield pool
    pool.close()


@pytest.fixture
def runner(helpers):
    running = HelperRunner(helpers)
    yield running
    running.release()


@pytest.fixture
def anyio_backend():
    return "asyncio"
