"""The view of each kind of result."""

from typing import Any

from synth.data.errors import refusal
from synth.views.view import View


def view_of(result: object) -> View[Any]:
    """The view of a result's own class, or else of its nearest base."""
    for kind in type(result).__mro__:
        for view in _views_of_package(kind.__module__.split(".")[:2]):
            if view.kind is kind:
                return view
    cause, advice = "a {kind} is not a result", "Give a sweep, a matrix or the like."
    raise refusal("not-a-result", cause, advice, kind=type(result).__name__)


def _views_of_package(package: list[str]) -> list[View[Any]]:
    """The views of one package's results. They are imported here, as loading them all takes a second."""
    match package:
        case ["synth", "data"]:
            from synth.views import sweep

            return [sweep.VIEW]
        case ["synth", "rational"]:
            from synth.views import method_comparison, model

            return [model.VIEW, method_comparison.VIEW]
        case ["synth", "coupling"]:
            from synth.views import design, matrix, solutions

            return [matrix.VIEW, solutions.VIEW, design.VIEW]
        case ["synth", "extraction"]:
            from synth.views import extraction

            return [extraction.VIEW]
        case ["synth", "darlington"]:
            from synth.views import cascade, completion, lines

            return [cascade.VIEW, lines.VIEW, completion.VIEW]
        case ["synth", "ladders"]:
            from synth.views import ladder

            return [ladder.VIEW]
        case ["synth", "lattices"]:
            from synth.views import lattice

            return [lattice.VIEW]
        case ["synth", "saw_filters"]:
            from synth.views import saw

            return [saw.VIEW]
        case ["synth", "multiplexer"]:
            from synth.views import deembedding

            return [deembedding.VIEW]
        case ["synth", "tuning"]:
            from synth.views import production, screws, tuning

            return [tuning.VIEW, tuning.MULTIPLEXER_VIEW, screws.VIEW, production.VIEW]
        case ["synth", "refining"]:
            from synth.views import refinement

            return [refinement.VIEW]
        case ["synth", "simulate"]:
            from synth.views import verification

            return [verification.VIEW]
    return []
