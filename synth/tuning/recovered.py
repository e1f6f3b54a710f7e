"""A filter that was recovered and not swept: a matrix, or the Touchstone file of a multiplexer's channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from synth.coupling.matrix import CouplingMatrix, as_matrix
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.sweep import Sweep, as_sweep, assumed_entries
from synth.tuning.entries import entry_name

_LOWPASS = np.linspace(-3, 3, 401)


def measurement(given: Any, target: CouplingMatrix) -> tuple[Sweep, Array | None]:
    """The sweep to fit, and the standard errors that a matrix or a marked model brings with it."""
    if isinstance(getattr(given, "matrix", given), CouplingMatrix):
        matrix = as_matrix(given)
        if matrix.order != target.order:
            cause = f"the matrix has {matrix.order} resonators, and the target has {target.order}"
            raise InputError(cause, "Give the target of this filter.")
        frequency = matrix.band.frequency(_LOWPASS)
        errors = None if matrix.uncertainty is None else matrix.uncertainty * (matrix.bw / target.bw)
        return Sweep(frequency, matrix.response(frequency)), errors
    sweep = as_sweep(given)
    names, nodes = assumed_entries(sweep), range(target.order + 2)
    if not names:
        return sweep, None
    marked = [[entry_name((i, j), target.order) in names for j in nodes] for i in nodes]
    advice = (
        "This sweep is a model, so the standard errors are too small. Its matrix.json gives the true ones."
    )
    return replace(sweep, notes=(advice,)), np.where(marked, np.inf, 0.0)


def doubted(matrix: CouplingMatrix, errors: Array, target: CouplingMatrix) -> CouplingMatrix:
    """A fitted matrix with further standard errors. What they leave undetermined is taken to be on target."""
    return CouplingMatrix(
        np.where(np.isinf(errors), target.values, matrix.values),
        matrix.f0,
        matrix.bw,
        unloaded_q=matrix.unloaded_q,
        slope=matrix.slope,
        uncertainty=np.hypot(errors, 0 if matrix.uncertainty is None else matrix.uncertainty),
    )
