"""Sweeps on local processes, on users' executors and on a dask cluster."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.errors import warn

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module", autouse=True)
def _workers_cannot_import_this_module():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


@pytest.fixture
def threaded():
    with ThreadPoolExecutor(2) as pool:
        yield lambda fn, cases, progress=False: ocp.sweep(fn, cases, executor=pool, progress=progress)


def move(distance, whole=False):
    """The least effort to cover a distance in unit time is its square."""
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u", min=-5, max=5)
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, horizon=1)
    p.subject_to(p.final(x) == distance)
    p.minimize(p.integral(u**2))
    sol = p.solve(ocp.Radau(elements=3))
    return sol if whole else {"effort": sol.objective, "plan": sol.to_frame()}


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_solves_in_a_local_process():
    cases = {
        "near": {"distance": 2},
        "too far": {"distance": 9},
        "solution": {"distance": 1, "whole": True},
        "far": {"distance": 3},
    }
    with pytest.warns(ocp.ResultWarning, match="1 of 4 cases failed .'too far'") as caught:
        frame = ocp.sweep(move, cases, workers=1)
    assert [warning.filename for warning in caught] == [__file__]
    assert list(frame.columns) == ["distance", "whole", "effort", "plan", "result", "error", "warnings"]
    assert frame.effort.tolist() == pytest.approx([4, np.nan, np.nan, 9], abs=1e-5, nan_ok=True)
    assert frame.plan["far"]["x"].iloc[-1] == pytest.approx(3)
    assert frame.error["too far"].startswith("InfeasibleError: ")
    assert frame.result["solution"].at("x", 1) == pytest.approx(1)


@posix
def test_a_dead_worker_costs_only_its_case(tmp_path):
    def fragile(n):
        with open(tmp_path / str(n), "a") as log:
            log.write("ran")
        if n == 1:
            os._exit(3)
        if n in (2, 4):
            os.kill(os.getpid(), signal.SIGKILL if n == 2 else signal.SIGSEGV)
        if n == 5:
            sys.exit("enough")
        return {"square": n * n, "pid": os.getpid()}

    with pytest.warns(ocp.ResultWarning, match="4 of 8 cases failed"):
        frame = ocp.sweep(fragile, range(8), workers=2)
    assert frame.square.dropna().to_dict() == {0: 0, 3: 9, 6: 36, 7: 49}
    assert all(frame.error[n].startswith("WorkerDied: ") for n in (1, 2, 4))
    assert frame.error[5] == "SystemExit: enough"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ran"] * 8
    assert not any(is_running(int(pid)) for pid in frame.pid.dropna())


def test_workers_are_reused_with_one_blas_thread_and_report_doubts(monkeypatch):
    def look(n):
        if n:
            warn("Too coarse.")
        return {"pid": os.getpid(), "threads": os.environ["OPENBLAS_NUM_THREADS"]}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    with pytest.warns(ocp.ResultWarning, match="5 of 6 cases warned.*Too coarse"):
        frame = ocp.sweep(look, range(6), workers=2)
    assert frame.pid.nunique() == 2 and os.getpid() not in set(frame.pid)
    assert set(frame.threads) == {"1"} and os.environ["OPENBLAS_NUM_THREADS"] == "7"
    assert frame.warnings.tolist() == [None] + ["Too coarse."] * 5


def test_a_result_that_cannot_be_restored_costs_only_its_case():
    class Brittle:
        def __reduce__(self):
            return int, ("no number",)

    with pytest.warns(ocp.ResultWarning, match="1 of 2 cases failed.*ValueError"):
        frame = ocp.sweep(lambda n: n or Brittle(), [0, 7], workers=1)
    assert frame.result[1] == 7


UNGUARDED_SCRIPT = """
import os, time, ocp

def work(n):
    if n >= 2:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(600)
    return n + 10

try:
    ocp.sweep(work, range(6), workers=2)
except KeyboardInterrupt as stop:
    print(stop.results.result.dropna().tolist(), stop.results.error.str.startswith("Keyboard").sum())
"""


@posix
def test_ctrl_c_keeps_results_and_ends_the_workers(tmp_path, root):
    script = tmp_path / "script.py"
    script.write_text("import signal; signal.signal(2, signal.default_int_handler)" + UNGUARDED_SCRIPT)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, script], env=os.environ | {"PYTHONPATH": root}, **options) as run:
        try:
            pids = [int(run.stdout.readline()) for _ in range(2)]
            os.killpg(run.pid, signal.SIGINT)
            printed, complaints = run.communicate(timeout=60)
            left = [pid for pid in pids if is_running(pid)]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert printed == "[10.0, 11.0] 4\n" and not left and "Traceback" not in complaints


def test_a_broken_executor_keeps_what_was_finished():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.warns(ocp.ResultWarning):
        frame = ocp.sweep(lambda n: os._exit(1) if n == 2 else -n, range(5), executor=pool)
    assert frame.result.dropna().tolist() == [0, -1]
    assert frame.error[2:].str.startswith("BrokenProcessPool: The executor broke").all()


def test_a_frame_of_cases_keeps_its_index_and_dtypes(threaded):
    cases = pd.DataFrame({"n": np.int16([1, 2]), "x": [0.5, 1.5], "kind": pd.Categorical(["a", "b"])})
    cases.index = pd.Index(["same", "same"], name="site")
    frame = threaded(lambda n, x, kind: pd.Series({"text": kind * n, "twice": 2 * x}), cases)
    pd.testing.assert_frame_equal(frame[["n", "x", "kind"]], cases)
    assert frame.text.tolist() == ["a", "bb"] and frame.twice.tolist() == [1, 3]
    assert cases.shape == (2, 3)


def test_plain_cases_and_results_stay_whole(threaded):
    frame = threaded(np.ones, (shape for shape in [(2, 2), (2, 3)]))
    assert list(frame.columns) == ["case", "result", "error", "warnings"]
    assert frame.case.tolist() == [result.shape for result in frame.result] == [(2, 2), (2, 3)]
    assert threaded(lambda n: pd.Series([n, 2], ["a", "a"]), [1]).result[0].tolist() == [1, 2]
    assert threaded(abs, pd.Series({"a": -1, "b": -2})).result.to_dict() == {"a": 1, "b": 2}


def test_no_cases():
    frame = ocp.sweep(abs, [])
    assert frame.empty and list(frame.columns) == ["error", "warnings"]


def test_clashing_figures_are_renamed(threaded):
    with pytest.warns(ocp.ResultWarning, match="'x', 'error' clash"):
        frame = threaded(lambda x: {"x": 2, "error": 3, "result.x": 4}, [{"x": 1}])
    expected = {"x": 1, "result.result.x": 2, "result.error": 3, "result.x": 4}
    assert frame.iloc[0].to_dict() == expected | {"error": None, "warnings": None}


def test_overlapping_threads_keep_their_own_warnings_and_order(threaded):
    both = threading.Barrier(2, timeout=60)

    def doubtful(name):
        both.wait()
        warn(name)
        both.wait()
        time.sleep(0.05 if name == "first" else 0)

    filters = list(warnings.filters)
    # The project's tests turn the warning into an error, which must not lose the frame.
    with pytest.raises(ocp.ResultWarning) as raised:
        threaded(doubtful, ["first", "second"])
    assert raised.value.results.warnings.tolist() == ["first", "second"]
    assert warnings.filters == filters


def test_progress(threaded, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    threaded(abs, range(100))
    assert capsys.readouterr() == ("", "")
    threaded(abs, range(100), "Houses")
    printed, log = capsys.readouterr()
    assert not printed
    assert [line.split(",")[0] for line in log.splitlines()] == [
        f"Houses: {n}/100 cases" for n in range(0, 101, 20)
    ]
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    threaded(abs, range(3), "[/odd]")
    bar = capsys.readouterr().err
    assert "[/odd]: 3/3 cases" in bar and "━" in bar


@pytest.mark.parametrize(
    ("fn", "cases", "options", "message"),
    [
        ([1], abs, {}, "a function, then its cases"),
        (abs, 3, {}, "cases must be"),
        (abs, "abc", {}, "cases must be"),
        (move, [{"distance": 1}, 2], {}, "case 1 is 2"),
        (move, [{"distance": 1, "hole": 1}], {}, "Case 0 .* 'hole'"),
        (lambda a, b: 0, [(1, 2)], {}, "gives one value"),
        (move, [{1: 2}], {}, "must be text"),
        (move, [{"error": 1}], {}, "column 'error'"),
        (move, pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "several columns named 'a'"),
        (move, {"locked": threading.Lock()}, {}, "Case 'locked' cannot be sent"),
        (abs, [1], {"workers": 0}, "workers must be"),
        (abs, [1], {"worker": 2}, "Did you mean 'workers'"),
        (abs, [1], {"executor": 4}, "use workers="),
        (abs, [1], {"executor": ThreadPoolExecutor}, "executor must be"),
        (abs, [1], {"executor": ThreadPoolExecutor(), "workers": 2}, "one of the two"),
        (abs, [1], {"progress": 2}, "progress must be"),
    ],
)
def test_bad_input(fn, cases, options, message):
    with pytest.raises(ocp.ModelError, match=message):
        ocp.sweep(fn, cases, **options)


def test_a_function_that_holds_a_model_is_refused(integrator):
    m, _, _ = integrator()
    with pytest.raises(ocp.ModelError, match=r"CasADi symbols.*inside the function"):
        ocp.sweep(lambda name: m[name], ["x"])


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    def fragile(n):
        if n == 0:
            # Long enough for another case to queue on this worker, and be blamed with this one.
            time.sleep(0.2)
            os._exit(1)
        time.sleep(0.05)
        return n * n

    settings = {"distributed.scheduler.allowed-failures": 0, "distributed.scheduler.work-stealing": False}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert ocp.sweep(move, [2], executor=client).effort[0] == pytest.approx(4, abs=1e-5)
        for executor in client, client.get_executor():
            assert ocp.sweep(lambda _: uuid.uuid4().hex, [1] * 4, executor=executor).result.nunique() == 4
        one = client.get_executor(workers=[1])
        assert set(ocp.sweep(lambda _: distributed.get_worker().name, range(4), executor=one).result) == {1}

        with pytest.warns(ocp.ResultWarning, match="1 of 6 cases failed.*KilledWorker"):
            frame = ocp.sweep(fragile, range(6), executor=client.get_executor())
        assert frame.result[1:].tolist() == [1, 4, 9, 16, 25]
        assert client.submit(abs, -1).result() == 1
