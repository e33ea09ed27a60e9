import shutil

import pytest


@pytest.fixture(autouse=True, scope="session")
def needs_omc():
    if shutil.which("omc") is None:
        pytest.skip("OpenModelica's omc is not on the PATH")
