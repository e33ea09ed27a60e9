"""The public names, the examples, and the code in the manual."""

import inspect
import re
import runpy
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import ocp
from ocp import fmu, models

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_importing_loads_nothing_heavy():
    code = "import sys, ocp.studies.cli; print({'casadi', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.parametrize("package", [ocp, models, fmu])
def test_public_names_are_documented(package):
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__ and re.search(rf"`(ocp\.)?{name}\b", reference), name


@pytest.mark.parametrize("package", [ocp, models, fmu])
def test_public_signatures_have_real_types(package):
    for name in package.__all__:
        public = getattr(package, name)
        members = [m for key, m in inspect.getmembers(public) if key == "__init__" or key[0] != "_"]
        for function in filter(inspect.isroutine, members if inspect.isclass(public) else [public]):
            kinds = getattr(function, "__annotations__", {})
            assert [key for key, kind in kinds.items() if kind in ("Any", typing.Any)] == [], function


@pytest.mark.filterwarnings("error::ocp.errors.ResultWarning")  # an overshooting control too
@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def run_example(name, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_calibration_example_on_synthetic_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = run_example("calibrate_test_cell.py", [], monkeypatch, capsys)
    value, error = map(float, re.search(r"outer_k_per_kw +(\S+) \+- (\S+)", printed).groups())
    assert "synthetic" in printed and abs(value - 15) < 3 * error < 1


def test_calibration_example_on_the_measured_cell(shared_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = str(shared_file("data/buildings/armadillo-box.csv"))
    assert "RMSE of cell.air: 0.2022" in run_example("calibrate_test_cell.py", [path], monkeypatch, capsys)


def test_closed_loop_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = run_example("district_in_closed_loop.py", ["4"], monkeypatch, capsys)
    coolest, warmest = map(float, re.search(r"Rooms: (\S+) to (\S+)", printed).groups())
    assert "fallback" not in printed and "previous" not in printed and 19.8 < coolest < warmest < 24.2


def test_feeder_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = run_example("street_with_pv.py", [], monkeypatch, capsys)
    assert "Verification passed" in printed and "Highest voltage: 1.030 pu" in printed


def test_modelica_example(monkeypatch, capsys):
    pytest.importorskip("rumoca")
    printed = run_example("from_modelica.py", [], monkeypatch, capsys)
    assert "Verification passed" in printed and abs(float(printed.split()[1]) / 13.2558 - 1) < 1e-4


def example_globals(name):
    path = ROOT / "examples" / name
    assert len(path.read_text().splitlines()) <= 30
    return runpy.run_path(str(path))


def test_the_all_electric_house_is_near_its_bound(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = example_globals("all_electric_house.py")["plan"]
    assert plan.verify().ok and plan.stats.gap < 0.02 and plan.stats.elements == 192


@pytest.mark.slow
def test_pandapower_confirms_the_all_electric_street():
    import pandapower

    street = example_globals("all_electric_street.py")
    plan, net, feeder = street["plan"], street["net"], street["feeder"]
    added = {bus: pandapower.create_load(net, bus, 0) for bus in street["houses"]}
    voltages, loadings = [], []
    for time in street["times"][1:]:
        for bus, load in added.items():
            net.load.loc[load, "p_mw"] = plan.at(street["houses"][bus].power_kw, time) / 1000
        pandapower.runpp(net, numba=False)
        last = net.load.bus.max()
        assert plan.at(feeder.voltage_pu[last], time) == pytest.approx(net.res_bus.vm_pu[last], abs=1e-6)
        voltages.append(net.res_bus.vm_pu.min())
        loadings.append(net.res_trafo.loading_percent.max())
    # Both limits hold, and both are near.
    assert 0.96 - 1e-6 < min(voltages) < 0.965
    assert 55 < max(loadings) < 60.01
