"""What holds for Modelica text through rumoca holds through OpenModelica."""

import pytest
import test_modelica
from test_modelica import empty_folder, load  # noqa: F401

RUMOCA_ONLY = {
    "test_refusals",
    "test_rumoca_is_missing",
    "test_unknown_output_of_rumoca",
}
globals().update(
    (name, test) for name, test in vars(test_modelica).items() if name.startswith("test_") and name not in RUMOCA_ONLY
)


@pytest.fixture
def compiler():
    return "openmodelica"
