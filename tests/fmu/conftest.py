import itertools

import pytest
from fmu_builder import build_fmu


@pytest.fixture
def make_fmu(tmp_path, monkeypatch):
    """Builds an FMU, in a test whose working directory and cache are its own."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    numbers = itertools.count()
    yield lambda **spec: build_fmu(tmp_path / f"model{next(numbers)}.fmu", **spec)
    assert not list((tmp_path / "work").iterdir())
