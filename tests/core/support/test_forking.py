"""Work that is shared among processes comes back whole and in order, or raises."""

import os

import numpy as np
import pytest

from ocp.support import forking

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="the system cannot fork")
ROWS = np.arange(7.0)[:, None]


@pytest.fixture(autouse=True)
def always_worth_it(monkeypatch):
    monkeypatch.setattr(forking, "WORTH_A_FORK_S", 1e-12)


def warmed(function, cores):
    shared = forking.Forked(function, 2, cores)
    shared(ROWS[:1])
    return shared


def with_process(rows):
    return np.hstack([rows**2, np.full_like(rows, os.getpid())])


@pytest.mark.parametrize("cores", [1, 2, 3, 20])
def test_each_core_takes_a_share(cores):
    squares, processes = warmed(with_process, cores)(ROWS).T
    assert squares.tolist() == [0, 1, 4, 9, 16, 25, 36] and len(set(processes)) == min(cores, 7)


def test_the_share_of_a_process_that_dies_is_done_again():
    parent = os.getpid()

    def fragile(rows):
        if os.getpid() != parent:
            os.kill(os.getpid(), 9)
        return with_process(rows)

    assert warmed(fragile, 3)(ROWS).tolist() == [[row**2, parent] for row in range(7)]


@pytest.mark.parametrize("bad", [1, 4, 6])
def test_an_error_in_any_share_is_raised_and_leaves_no_process(bad, monkeypatch):
    def picky(rows):
        if bad in rows:
            raise ValueError("this row")
        return with_process(rows)

    fork, started = os.fork, []
    monkeypatch.setattr(os, "fork", lambda: started.append(fork()) or started[-1])
    with pytest.raises(ValueError, match="this row"):
        warmed(picky, 3)(ROWS)
    assert len(started) == 2
    for process in started:
        with pytest.raises(ChildProcessError):
            os.waitpid(process, os.WNOHANG)
