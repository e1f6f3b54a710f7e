"""What is known of any multiplexer before its data. It bears only on what the data leave open."""

import numpy as np

from synth.coupling.response import MatrixModel
from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty
from synth.multiplexer.model import CURVATURE, LOSS, SLOPE, State
from synth.multiplexer.plan import Plan

# All are standard deviations.
_ENTRY = 0.5  # Of a coupling or an offset, about the guess.
_STRAY, _DISPERSION = 0.02, 0.03  # Of a coupling outside the topology, and of a coupling's dM/dΩ.
_DAMPING, _LEAST_DAMPING = 0.5, 1e-4  # Of one resonator about its filter's mean, as a share of that.
_CURVATURE = 0.1  # Radians at the edge of a band.
_FEED_LOSS, _ARM_LOSS = 0.5, 0.01  # Nepers.
_ARM_WAVES, _JUNCTION_WAVES = 2.0, 0.5  # The lines on the arms and inside the junction, in wavelengths.


def prior(state: State, free: Array, noise: float, *, loose: bool = False) -> Penalty:
    """The penalty on the `free` unknowns, for residuals whose standard deviation is `noise`.

    A `loose` prior expects the junction to vary at least as fast as the state's does.
    """
    layout, size = state.layout, len(free)
    rows, expected, spreads = np.eye(size), np.zeros(size), np.full(size, np.inf)
    channels = zip(layout.plans, layout.matrices, state.filters, state.split(np.arange(size))[0], strict=True)
    for plan, matrix, x, places in channels:
        expected[places] = matrix.pack(plan.guess.values, np.zeros(matrix.order), plan.guess.slope)
        spreads[places] = _filter_spreads(plan, matrix, x)
        rows[np.ix_(places[matrix.dampings], places[matrix.dampings])] -= 1 / matrix.order
    _, feeds, arms, junction = state.split(spreads)
    low, high = layout.span
    wave = 2 * np.pi * (high - low) / (high + low)  # The phase slope of a line one wavelength long.
    feeds[:, CURVATURE], feeds[:, LOSS] = _CURVATURE * layout.reach**2, _FEED_LOSS
    arms[:, SLOPE], arms[:, LOSS] = _ARM_WAVES * wave, _ARM_LOSS
    variation = abs(state.junction.terms[1:]).max(initial=0) * loose
    junction.reshape(state.junction.terms.shape)[1:] = max(_JUNCTION_WAVES * wave, variation)
    weights = (noise / spreads)[free]
    return Penalty(rows[np.ix_(free, free)] * weights[:, None], expected[free] * weights)


def _filter_spreads(plan: Plan, matrix: MatrixModel, x: Array) -> Array:
    damping = max(_DAMPING * x[matrix.dampings].mean(), _LEAST_DAMPING)
    entries = np.where(plan.topology.allowed, _ENTRY, _STRAY)
    return matrix.pack(entries, np.full(matrix.order, damping), np.full(entries.shape, _DISPERSION))
