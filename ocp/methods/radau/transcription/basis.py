"""The polynomials on one element, whose time runs from 0 to 1."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import comb

from ocp.signals import fitting_matrix, integration_matrix, spread_over
from ocp.support.checks import Array


@dataclass(frozen=True)
class Basis:
    """States pass through the start and the Radau `nodes`; algebraics through the nodes alone.

    A control's coefficients are its values at the nodes, or its one value if `held`. If `bounded` they
    are Bernstein's, between which the whole polynomial stays, so that bounds hold between nodes too.
    """

    points: int
    held: bool = False
    bounded: bool = False
    calmed: bool = False  # see `Layout.wiggle`

    @cached_property
    def nodes(self) -> Array:
        return np.array(ca.collocation_points(self.points, "radau"))

    @cached_property
    def state_nodes(self) -> Array:
        return np.append(0.0, self.nodes)

    @cached_property
    def weights(self) -> Array:
        """Of the quadrature on the nodes, which is exact up to degree 2 * points - 2."""
        return integration_matrix(self.nodes)[-1]

    def quadrature(self, edges: Array) -> tuple[Array, Array]:
        """The times and the weights of all nodes between these edges."""
        return spread_over(edges, self.nodes).ravel(), np.outer(np.diff(edges), self.weights).ravel()

    @cached_property
    def derivative(self) -> Array:
        """Turns a state's values at the `state_nodes` into its slopes at the `nodes`."""
        slopes = chebyshev.chebder(fitting_matrix(self.state_nodes), scl=2)
        return chebyshev.chebvander(2 * self.nodes - 1, self.points - 1) @ slopes

    @property
    def control_coefficients(self) -> int:
        return 1 if self.held else self.points

    @cached_property
    def to_bernstein(self) -> Array:
        """Turns values at the nodes into Bernstein coefficients."""
        return np.linalg.inv(_bernstein(self.points - 1, self.nodes))

    def state(self, fractions: Array) -> Array:
        """The weight of each of a state's values (columns) at each of these fractions (rows)."""
        return _lagrange(self.state_nodes, fractions)

    def algebraic(self, fractions: Array) -> Array:
        return _lagrange(self.nodes, fractions)

    def control(self, fractions: Array) -> Array:
        if self.held or self.bounded:
            return _bernstein(self.control_coefficients - 1, fractions)
        return self.algebraic(fractions)


def _lagrange(nodes: Array, fractions: Array) -> Array:
    """The product form, which is exactly zero at the other nodes and so keeps matrices sparse."""
    weights = np.ones((len(fractions), len(nodes)))
    for index, node in enumerate(nodes):
        others = np.delete(nodes, index)
        weights[:, index] = np.prod((fractions[:, None] - others) / (node - others), axis=1)
    return weights


def _bernstein(degree: int, fractions: Array) -> Array:
    orders = np.arange(degree + 1)
    fractions = fractions[:, None]
    return comb(degree, orders) * fractions**orders * (1 - fractions) ** (degree - orders)
