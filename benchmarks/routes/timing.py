"""Times a call in a fresh process. Run as a module, this is that process."""

from __future__ import annotations

import argparse
import importlib
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import psutil

from ocp.studies.report import with_progress
from routes.task import Outcome

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
METHOD = "Each run is a fresh process with one BLAS thread, timed after its imports."


@dataclass(frozen=True)
class Call:
    """A function of a module in `routes` that returns an `Outcome`."""

    module: str
    function: str
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Usage:
    """`added_mb` is the part of the peak memory that is above the imports."""

    total_s: float
    cpu_s: float
    solve_s: float
    peak_mb: float
    added_mb: float


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    usage: Usage


def at_least(least: int) -> Any:
    """The type of a flag that takes a count."""

    def count(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}; got {text}")
        return int(text)

    return count


def target(claim: str, measured: str, met: bool) -> list[str]:
    """A row of the table of targets."""
    return [claim, measured, "met" if met else "MISSED"]


def environment() -> dict[str, str]:
    """For a process that finds the same modules as this one."""
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)}


def in_turn(calls: Mapping[str, Call], repeats: int) -> tuple[dict[str, Result], list[str]]:
    """Each call's medians, and the failures. Taking turns spreads the machine's slow spells over all."""
    runs: dict[str, list[Result]] = {name: [] for name in calls}
    failures: dict[str, str] = {}
    for name in with_progress(list(calls) * repeats, str):
        if name not in failures:
            try:
                runs[name].append(_in_fresh_process(calls[name]))
            except subprocess.CalledProcessError as error:
                said = "\n".join(error.stderr.splitlines()[-6:])
                failures[name] = f"{name} failed with exit code {error.returncode}:\n{said}"
    medians = {
        name: Result(
            own[0].outcome,
            Usage(*map(statistics.median, zip(*(astuple(run.usage) for run in own), strict=True))),
        )
        for name, own in runs.items()
        if name not in failures
    }
    return medians, list(failures.values())


def _in_fresh_process(call: Call) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.pickle")
        path.write_bytes(pickle.dumps((call.module, call.function, call.arguments)))
        command = [sys.executable, "-m", __name__, str(path)]
        subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
        outcome, *usage = pickle.loads(path.read_bytes())
    return Result(outcome, Usage(*usage))


def _peak_mb() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # where getrusage() would count the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return importlib.import_module("resource").getrusage(0).ru_maxrss / 1e6


def _serve(path: Path) -> None:
    module, name, arguments = pickle.loads(path.read_bytes())
    function = getattr(importlib.import_module(f"routes.{module}"), name)
    ca.load_nlpsol("ipopt")  # an import too
    imported_mb = psutil.Process().memory_info().rss / 1e6
    began, began_cpu = time.perf_counter(), time.process_time()
    outcome = function(*arguments)
    seconds = time.perf_counter() - began, time.process_time() - began_cpu
    peak_mb = _peak_mb()
    path.write_bytes(pickle.dumps((outcome, *seconds, outcome.solve_s, peak_mb, peak_mb - imported_mb)))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
