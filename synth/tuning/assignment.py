"""Which solution of each logged sweep is the physical one: those that the screws explain best."""

from collections.abc import Sequence

import numpy as np

from synth.data.arrays import Array
from synth.tuning.regression import Regression
from synth.tuning.terms import Terms

_STARTS = 12  # Solutions of the target from which the search starts, the nearest first.
_PASSES = 6


def assign(terms: Terms, candidates: Sequence[Array], references: Array) -> list[Regression]:
    """Regressions for the best choices of one row from each sweep's candidates, the most probable first.

    A search starts with the candidates nearest one of the `references`. Then each sweep in turn takes the
    candidate that the others predict best, until none changes.
    """
    starts = {
        tuple(int(np.nansum((rows - reference) ** 2, axis=1).argmin()) for rows in candidates)
        for reference in references[:_STARTS]
    }
    found = dict(_settle(terms, candidates, start) for start in sorted(starts))
    return sorted(found.values(), key=lambda model: model.surprise)


def _settle(
    terms: Terms, candidates: Sequence[Array], start: tuple[int, ...]
) -> tuple[tuple[int, ...], Regression]:
    def observed(choice: Sequence[int]) -> Array:
        return np.array([rows[k] for rows, k in zip(candidates, choice, strict=True)])

    choice, model = list(start), Regression.learn(terms, observed(start))
    for _ in range(_PASSES):
        before = list(choice)
        for sweep, rows in enumerate(candidates):
            mean, variance = model.expected(sweep)
            best = int(np.nansum((rows - mean) ** 2 / variance, axis=1).argmin())
            if best != choice[sweep]:
                choice[sweep] = best
                model = Regression(terms, observed(choice), model.variances)
        if choice == before:
            break
        model = Regression.learn(terms, observed(choice))
    return tuple(choice), model
