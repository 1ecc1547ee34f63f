import os

# Tests run side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from hyblens import solve

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def share_out_the_compilation():
    """Each worker compiles other kernels, or each would compile them all."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker == "gw0":
        solve("minimal", steps=1, chains=1, susceptibilities="spin")
    elif worker == "gw1":
        solve("imaginary-hopping", steps=1, chains=1)


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name != "test_solvers.py")
