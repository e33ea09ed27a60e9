"""What holds for Modelica text through rumoca holds through OpenModelica."""

import pytest
import test_modelica
import test_modelica_text
from test_modelica import empty_folder, load  # noqa: F401

RUMOCA_ONLY = {
    "test_refusals",
    "test_rumoca_is_missing",
    "test_structural_parameters_are_set_at_loading",
    "test_unknown_output_of_rumoca",
    "test_a_parameter_may_change_while_its_component_stays",
}
for module in (test_modelica, test_modelica_text):
    for name, test in vars(module).items():
        takes = test.__code__.co_varnames if name.startswith("test_") and callable(test) else ()
        if {"load", "compiler"} & set(takes) and name not in RUMOCA_ONLY:
            globals()[name] = test


@pytest.fixture
def compiler():
    return "openmodelica"
