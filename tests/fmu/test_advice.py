"""What an error advises works when it is followed."""

import math

import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import fmu

LAG = {
    "states": {"x": {"start": 0}},
    "inputs": {"u": {"start": 0}},
    "outputs": {"y": {}},
    "equations": "der_x = (u - x) / 100; y = x",
}


def last(model, horizon, u=1):
    return ocp.simulate(model, horizon, {"u": u})["y"].iloc[-1]


def test_cosimulation_is_not_offered_to_an_fmu_without_it(make_fmu):
    path = make_fmu(**LAG)
    with pytest.raises(ocp.ModelError, match=r"Drop it\.$"):
        fmu.load(path, step_s=10)
    assert last(fmu.load(path), "100s") == approx(1 - math.exp(-1))


def test_a_fixed_step_is_not_to_be_raised(make_fmu):
    model = fmu.load(make_fmu(**LAG, substeps=50, fixed_step=25), step_s=25)
    with pytest.raises(ocp.ModelError, match="Shorten the horizon"):
        last(model, "365d")
    assert last(model, "100s") == approx(1 - math.exp(-1), rel=1e-4)


def test_fixed_steps_count_from_the_start(make_fmu):
    model = fmu.load(make_fmu(**LAG, substeps=50, fixed_step=25), step_s=25)
    with pytest.raises(ocp.ModelError, match="counted from the start at t = 10 s"):
        last(model, (10, 1010), ocp.held(pd.Series([0, 1], [0, 900])))
    assert last(model, (10, 1010), ocp.held(pd.Series([0, 1], [0, 910]))) == approx(0.632121, rel=1e-4)


@pytest.mark.parametrize("parameters", [{}, {"k": {"start": 1}}])
def test_free_is_offered_only_with_a_parameter(make_fmu, parameters):
    path = make_fmu(**LAG | {"inputs": {}, "equations": "der_x = 1; y = x"}, parameters=parameters)
    assert ("free=" in fmu.summarise(path).verdict[-1]) == bool(parameters)


def test_modelica_text_and_its_missing_base_class(tmp_path):
    (tmp_path / "lib").mkdir()
    base = "model B input Real u; Real y(start = 0, fixed = true); equation der(y) = u; end B;"
    (tmp_path / "lib" / "Parts.mo").write_text(f"package Parts {base} end Parts;")
    (path := tmp_path / "M.mo").write_text("model M extends Parts.B; end M;")
    with pytest.raises(ocp.DataError, match="load_modelica"):
        fmu.load(path)
    with pytest.raises(ocp.ModelError, match="`libraries`"):
        fmu.load_modelica(path, compiler="rumoca")
    assert last(fmu.load_modelica(path, libraries=tmp_path / "lib", compiler="rumoca"), "3s") == approx(3)
