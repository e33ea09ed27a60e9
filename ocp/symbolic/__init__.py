"""Expressions and their fast evaluation. May import: errors, support."""

from ocp.symbolic.calls import Opaque, replace_calls
from ocp.symbolic.conditions import COMPARISONS, ROUGH, TRUTHS, as_corners, by_stages, forced, jumps_plainly
from ocp.symbolic.expressions import (
    DURATION,
    TIME,
    Condition,
    Evaluator,
    Expression,
    Quantity,
    brief,
    comparisons,
    depends,
    entries,
    expression,
    incidence,
    refuse_nan,
    scalar,
    sized,
    stack,
    substitute,
    symbols_in,
)
from ocp.symbolic.hidden_nans import PARTIAL, swallowed_nans
from ocp.symbolic.interpolants import interpolants_written_out
from ocp.symbolic.linearity import (
    KINKS,
    STEPS,
    Test,
    as_maximum,
    bends_in,
    containing,
    has_operation,
    kinked_terms,
    linear_terms,
    solved_for,
    step_nodes,
    steps_in,
    summands,
    terms_of_time,
    weighted_parts,
)
from ocp.symbolic.newton import Newton
from ocp.symbolic.rewriting import rebuilt, rewritten
from ocp.symbolic.smoothing import Smoothing
from ocp.symbolic.structure import blocks, check_rank, check_structure, is_singular, unpaired
from ocp.symbolic.symbols import new_symbol
from ocp.symbolic.tables import is_mark, table, tables_read, takes_one
from ocp.symbolic.vectorised import AFFINE, KINKED, KNOWN, NUMPY, Operations, Vectorised, are_affine, orders
