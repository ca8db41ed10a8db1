import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tvstudio.solvers import registry

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["TVSTUDIO_PREPARE"] = "0"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The public pictures beside the checkout; a test that asks for them skips when they are absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _only_the_packages_solvers():
    """A solver that a test or an example registers must not reach the next test."""
    registry.solvers()
    kept = dict(registry._solvers)
    yield
    registry._solvers.clear()
    registry._solvers.update(kept)
