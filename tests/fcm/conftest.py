import pytest

from tests.features import pyramid
from vqframe.fcm.fitting import FitPlan, fit


@pytest.fixture(scope="session")
def examples():
    return [pyramid(seed) for seed in range(10, 40)]


@pytest.fixture(scope="session")
def pca(examples):
    return fit(examples, FitPlan("pca", width=40))
