"""The codecs' kernels on a real GPU, or on the simulated one where that is installed."""

import pytest

from kernels import BackendUnavailableError
from kernels.device import open_cuda
from tests.support.device_checks import CHECKS


@pytest.mark.parametrize("name", CHECKS)
def test_the_cuda_device_equals_the_cpu(name, native):
    try:
        queue = open_cuda().queue()
    except BackendUnavailableError:
        pytest.skip("there is no usable GPU")
    check, seeds = CHECKS[name]
    check(queue, seeds)
