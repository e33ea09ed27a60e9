"""Archives, binaries and sources, and the command that describes them."""

import gc
import subprocess
import tempfile
import zipfile

import numpy as np
import pytest
from fmu_builder import BUILDING
from pytest import approx

import ocp
from ocp import fmu
from ocp.studies.cli import main

DECAY = {"states": {"x": {"start": 1}}, "equations": "der_x = -x"}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def zipped(path, files):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_sources_are_compiled_once(make_fmu, monkeypatch, version):
    path = make_fmu(**DECAY, binary=False, sources=True, version=version)
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        with pytest.raises(ocp.DataError, match="needs a C compiler"):
            fmu.load(path)
    fmu.load(path)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert ocp.simulate(fmu.load(path), "1s").at("x", 1) == approx(np.exp(-1))


def test_sources_with_a_cmake_project(make_fmu):
    project = (
        "cmake_minimum_required(VERSION 3.10)\nproject(Test C)\nadd_library(Test SHARED "
        "runtime.c)\ntarget_link_libraries(Test m)"
    )
    path = zipped(make_fmu(**DECAY, binary=False, sources=True), {"sources/CMakeLists.txt": project})
    assert ocp.simulate(fmu.load(path), "1s").at("x", 1) == approx(np.exp(-1))


def test_sources_that_do_not_compile(make_fmu):
    with pytest.raises(ocp.DataError, match=r"(?s)could not be compiled.*undeclared_name"):
        fmu.load(make_fmu(**DECAY | {"equations": "der_x = undeclared_name"}, binary=False, sources=True))


def test_files_that_are_no_fmu(make_fmu, tmp_path, scratch):
    whole = make_fmu(**DECAY).read_bytes()
    (tmp_path / "cut.fmu").write_bytes(whole[: len(whole) // 2])
    first = (
        '<fmiModelDescription fmiVersion="1.0" modelName="a" modelIdentifier="a" guid="a" '
        'numberOfContinuousStates="0" numberOfEventIndicators="0"><ModelVariables/></fmiModelDescription>'
    )
    for path, message in {
        tmp_path / "absent.fmu": "absent.fmu: No such file",
        tmp_path / "cut.fmu": "not a whole zip archive",
        zipped(tmp_path / "empty.fmu", {"readme": ""}): "no modelDescription.xml",
        zipped(tmp_path / "bad.fmu", {"modelDescription.xml": "<fmi"}): "cannot be read",
        zipped(tmp_path / "old.fmu", {"modelDescription.xml": first}): r"is FMI 1\.0",
    }.items():
        with pytest.raises(ocp.DataError, match=message):
            fmu.load(path)
    assert not list(scratch.iterdir())


def test_a_binary_for_another_platform(make_fmu):
    with pytest.raises(ocp.DataError, match=r"no binary for this platform.*'win32'"):
        fmu.load(make_fmu(**DECAY, binary="win32"))


def test_a_missing_system_library(make_fmu, tmp_path):
    (tmp_path / "gone.c").write_text("double gone(void) { return 1; }")
    subprocess.run(["cc", "-shared", "-fPIC", "gone.c", "-o", "libgone.so"], cwd=tmp_path, check=True)
    path = make_fmu(
        **DECAY | {"equations": "double gone(void); der_x = gone()"}, link=[f"-L{tmp_path}", "-lgone"]
    )
    with pytest.raises(ocp.DataError, match=r"needs the system library libgone\.so"):
        fmu.load(path)


@pytest.mark.parametrize("name", ["../../escaped", "resources\\..\\..\\..\\escaped", "{folder}/escaped"])
def test_paths_cannot_leave_the_folder(make_fmu, tmp_path, scratch, name):
    with pytest.raises(ocp.DataError, match="leads out of the archive"):
        fmu.load(zipped(make_fmu(**DECAY), {name.format(folder=tmp_path): "x"}))
    assert not list(tmp_path.rglob("escaped"))


@pytest.mark.parametrize("version", [2, 3])
def test_empty_folders_and_permissions_survive_unpacking(make_fmu, version):
    equations = """char path[999];
        sprintf(path, "%s/work", m->resources); folder = !access(path, W_OK);
        sprintf(path, "%s/tool", m->resources); program = !access(path, X_OK);
        sprintf(path, "%s/table", m->resources); data = !access(path, R_OK) + 2 * !access(path, X_OK)"""
    path = make_fmu(outputs={"folder": {}, "program": {}, "data": {}}, equations=equations, version=version)
    with zipfile.ZipFile(path, "a") as archive:
        archive.mkdir("resources/work")
        for name, mode in (("tool", 0o755), ("table", 0o644)):
            member = zipfile.ZipInfo(f"resources/{name}")
            member.external_attr = mode << 16
            archive.writestr(member, "text")
    assert ocp.simulate(fmu.load(path), "1s").to_frame().iloc[-1].tolist() == [1, 1, 1]


def test_there_is_a_resources_folder_even_if_the_archive_has_none(make_fmu):
    path = make_fmu(outputs={"found": {}}, equations="found = !access(m->resources, R_OK)")
    assert ocp.simulate(fmu.load(path), "1s").at("found", 1) == 1


def test_the_unpacked_size_is_limited(make_fmu, monkeypatch):
    monkeypatch.setattr("ocp.fmu.archive.MOST_BYTES", 10**6)
    with pytest.raises(ocp.DataError, match=r"unpacks to 0\.002\d* GB.*limits are 0\.001 GB"):
        fmu.load(zipped(make_fmu(**DECAY), {"resources/zeros": bytes(2 * 10**6)}))


def test_the_temporary_folder_goes_with_the_model(make_fmu, scratch):
    m = fmu.load(make_fmu(**DECAY))
    ocp.simulate(m, "1s")
    assert list(scratch.iterdir())
    del m
    for _ in range(3):
        gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "q"}, "no such input. Did you mean 'Q'"),
        ({"controls": {"Q": 5}}, r"pair \(min, max\)"),
        ({"parameters": {"R0": 1}}, "no such parameter"),
        ({"parameters": {"Ro": -1}}, "outside the FMU's range"),
        ({"outputs": ["los"]}, "Did you mean 'loss'"),
        ({"start": {"Tii": 1}}, "Did you mean 'Ti'"),
        ({"control": "Q"}, "Did you mean 'controls'"),
        ({"step_s": 60}, "for Co-Simulation"),
    ],
)
def test_unknown_names(make_fmu, options, message):
    with pytest.raises(ocp.ModelError, match=message):
        fmu.load(make_fmu(**BUILDING), **options)


@pytest.mark.parametrize(
    ("spec", "code", "verdict"),
    [
        ({}, 0, "with its own derivatives"),
        ({"directional": False, "version": 3}, 0, "because it has no directional derivatives"),
        ({"substeps": 1}, 0, "only by shooting"),
        ({"binary": "win32"}, 1, "cannot be used here"),
    ],
)
def test_the_command(make_fmu, capsys, spec, code, verdict):
    assert main(["fmu", str(make_fmu(**BUILDING | spec))]) == code
    printed = " ".join(capsys.readouterr().out.split())
    assert verdict in printed and "Q input W 0 0 8000" in printed


def test_the_command_fits_a_screen_unless_all_is_asked_for(make_fmu, capsys):
    many = {f"k{index}": {"start": index} for index in range(200)}
    path = str(make_fmu(**BUILDING | {"parameters": many | BUILDING["parameters"]}))
    assert main(["fmu", path]) == 0
    lines = capsys.readouterr().out.splitlines()
    names = [line.split()[0] for line in lines if line.strip()]
    assert len(lines) <= 40 and {"Q", "Tout", "P", "Ti", "Tw", "k0"} <= set(names)
    assert f"{204 - sum(' parameter ' in line for line in lines)} more parameters" in " ".join(lines)
    assert main(["fmu", path, "--all"]) == 0
    assert {*many, "Ro", "loss"} <= set(capsys.readouterr().out.split())
