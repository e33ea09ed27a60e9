import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run side by side, and BLAS threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    # The longest tests go first, so that no worker is left alone with them at the end.
    items.sort(key=lambda item: item.path.name != "test_district.py")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_file():
    """Finds a public data file that is not part of the project, or skips the test."""

    def find(name):
        path = ROOT.parent / "shared" / name
        if not path.exists():
            pytest.skip(f"../shared/{name} is absent")
        return path

    return find


@pytest.fixture
def integrator():
    """Builds der(x) == u from x = `start`; other options go to the control."""
    import ocp

    def build(start=0, **control):
        m = ocp.Model()
        x, u = m.state("x", start=start), m.control("u", **control)
        m.equation(m.der(x) == u)
        return m, x, u

    return build
