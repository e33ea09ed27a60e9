"""A model that is slow at its start may be fast where the best plan takes it."""

import pytest

import ocp


def saturating(rate, most):
    m = ocp.Model()
    x = m.state("x", start=0, min=0, max=most)
    m.equation(m.der(x) == rate * (m.control("u", min=0, max=1) - x**2))
    p = ocp.Problem(m, 2)
    p.maximize(p.final(x))
    return p


@pytest.mark.parametrize("rate", [30, 100])
@pytest.mark.parametrize("method", [ocp.DynamicProgramming(2), ocp.Genetic(2, generations=20)], ids=repr)
def test_the_best_choice_is_not_lost_to_an_unstable_integration(rate, method):
    assert saturating(rate, 2).solve(method).objective == pytest.approx(1, abs=0.01)


def test_choices_that_cannot_be_integrated_are_warned_of():
    with pytest.warns(ocp.ResultWarning, match="could not be integrated"):
        saturating(1e6, 2).solve(ocp.DynamicProgramming(2))
