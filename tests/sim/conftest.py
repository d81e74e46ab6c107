import pytest


@pytest.fixture(params=["verilator", "icarus"])
def simulator(request):
    if request.param == "icarus":
        request.getfixturevalue("icarus")
    return request.param
