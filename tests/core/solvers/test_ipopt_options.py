import numpy as np
import pytest

import ocp


@pytest.fixture
def solve(integrator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    m, x, u = integrator(start=1)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(x**2 + u**2))
    return lambda **options: p.solve(ocp.Radau(10, ipopt=options)).objective


def test_an_option_file_is_read_only_if_it_is_named(solve, tmp_path):
    (tmp_path / "ipopt.opt").write_text("option_of_another_version 1\n")
    assert solve() == pytest.approx(np.tanh(1))  # Riccati
    (tmp_path / "own.opt").write_text("output_file log.txt\n")
    assert solve(option_file_name="own.opt") == pytest.approx(np.tanh(1))
    assert (tmp_path / "log.txt").exists()


@pytest.mark.parametrize("options", [{"linear_solver": "custom"}, {"option_file_name": "absent.opt"}])
def test_an_option_that_cannot_be_loaded_is_named(solve, options):
    with pytest.raises(ocp.ModelError, match=next(iter(options))):
        solve(**options)
