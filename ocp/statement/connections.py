"""Follows the chains by which one symbol stands for an expression of others."""

from collections import Counter

import casadi as ca

from ocp.errors import ModelError
from ocp.statement.declarations import Relation
from ocp.support.checks import listing
from ocp.symbolic import depends, stack, substitute


def resolved(connections: list[Relation]) -> tuple[ca.SX, ca.SX]:
    """The connected symbols, and what they stand for once chains of connections are followed."""
    refuse_repeats([connection.name for connection in connections], "{} is connected twice.")
    targets = stack(c.left for c in connections)
    sources = stack(c.right for c in connections)
    for _ in range(len(connections).bit_length() + 1):
        if not depends(sources, targets):
            return targets, sources
        sources = substitute(sources, targets, sources)
    loop = [connection.name for connection in connections if depends(sources, connection.left)]
    raise ModelError(f"The connections of {listing(loop)} form a loop. Break it with an algebraic variable.")


def refuse_repeats(names: list[str], message: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(message.format(repr(name)))
