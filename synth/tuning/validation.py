"""How well a calibration advises on sweeps that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.tuning.positions import infer
from synth.tuning.regression import Regression
from synth.tuning.screws import understood

_FEW_SWEEPS = 25  # In a longer log, one sweep has no say in the variances, so they are not learned again.


def leave_one_out(model: Regression, candidates: Sequence[Array], target: Array) -> Array:
    """The errors of advised moves as (sweep, screw), each from a regression on the other sweeps.

    The move leads to the logged sweep nearest the target, whose positions are known. The sweep that is left
    out has its solution chosen afresh. NaN stands where the other sweeps give no advice, and for a screw
    whose only tested moves are zero.
    """
    terms, known = model.terms, understood(model)
    goal = int(np.nansum((model.observed - target) ** 2, axis=1).argmin())
    misses = np.full(terms.positions.shape, np.nan)
    for sweep in set(range(len(misses))) - {goal}:
        rest = replace(terms, positions=np.delete(terms.positions, sweep, axis=0))
        observed = np.delete(model.observed, sweep, axis=0)
        if len(misses) <= _FEW_SWEEPS:
            fold = Regression.learn(rest, observed)
        else:
            fold = Regression(rest, observed, model.variances)
        found = infer(fold, rest.logged[goal - (sweep < goal)], candidates[sweep] - model.observed[goal])
        errors = rest.unscaled(found.positions[found.surprise.argmin()]) - terms.positions[sweep]
        misses[sweep] = np.where(known & understood(fold), errors, np.nan)
    tested = (np.isfinite(misses) & (terms.positions != terms.positions[goal])).any(axis=0)
    return np.where(tested, misses, np.nan)
