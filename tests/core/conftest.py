"""A fixture that runs a test once for each variant of the kernels that this processor has."""

import pytest

from edge_agent._core import kernels


@pytest.fixture(params=kernels.variants())
def variant(request):
    before = kernels.active()
    kernels.use(request.param)
    yield request.param
    kernels.use(before)
