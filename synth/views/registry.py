"""The view of each kind of result. This loads every package, so a command imports its own view instead."""

from typing import Any

from synth.data.errors import refusal
from synth.views import (
    cascade,
    completion,
    deembedding,
    extraction,
    ladder,
    lattice,
    matrix,
    method_comparison,
    model,
    production,
    saw,
    screws,
    solutions,
    sweep,
    tuning,
    verification,
)
from synth.views.view import View

_VIEWS: tuple[View[Any], ...] = (
    cascade.VIEW,
    cascade.LINES_VIEW,
    completion.VIEW,
    deembedding.VIEW,
    extraction.VIEW,
    ladder.VIEW,
    lattice.VIEW,
    matrix.VIEW,
    method_comparison.VIEW,
    model.VIEW,
    production.VIEW,
    saw.VIEW,
    screws.VIEW,
    solutions.VIEW,
    solutions.DESIGN_VIEW,
    sweep.VIEW,
    tuning.VIEW,
    verification.VIEW,
    tuning.MULTIPLEXER_VIEW,
)
_BY_KIND = {view.kind: view for view in _VIEWS}


def view_of(result: object) -> View[Any]:
    """The view of a result's own class, or else of its nearest base."""
    for kind in type(result).__mro__:
        if kind in _BY_KIND:
            return _BY_KIND[kind]
    raise refusal(
        "not-a-result",
        "a {kind} is not a result",
        "Give a sweep, a matrix or the like.",
        kind=type(result).__name__,
    )
