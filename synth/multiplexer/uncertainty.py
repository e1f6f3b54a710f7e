"""Standard errors of the channels' entries, infinite where the data cannot determine them."""

import numpy as np

from synth.data.arrays import Array
from synth.multiplexer.fit import Fit, Stage, free_unknowns
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import Evaluation
from synth.multiplexer.plan import Plan
from synth.multiplexer.prior import prior
from synth.multiplexer.units import matrices_of, upright
from synth.rational.least_squares import normal_matrix, standard_errors

_UNDETERMINED = 0.25  # An error this large is the prior's, not the data's.
_UNSEEN_LINE = np.pi  # Radians: the length of line in doubt between a filter and an unknown junction.


def entry_errors(fit: Fit) -> list[Array]:
    """For each channel, a matrix of standard errors.

    They allow for a junction one degree more flexible than the fitted one, since the data only fail to
    rule that out, and for a residual that is not white.
    """
    state, variance = fit.raised().state, fit.variance
    free = free_unknowns(state, Stage.ALL)
    stiffness = prior(state, free, np.sqrt(variance)).rows
    normal = normal_matrix(Evaluation(state, fit.samples).jacobian()[free].T) + stiffness.T @ stiffness
    errors = np.full(len(free), np.inf)
    errors[free] = standard_errors(normal, variance)
    found = []
    for part, x, plan, matrix in zip(
        state.split(errors)[0], state.filters, state.layout.plans, state.layout.matrices, strict=True
    ):
        entries = np.where(plan.topology.allowed, matrix.unpack(part)[0], 0)
        if isinstance(state.junction, LosslessJunction):
            entries = np.hypot(entries, _stored_energy_errors(matrix.unpack(x)[0], plan))
        found.append(_marked(entries))
    return found


def _stored_energy_errors(values: Array, plan: Plan) -> Array:
    """What no data can settle: how much of the last resonator's stored energy is really the junction's.

    A line θ radians long adds M_NL² θ bw/(2 f0) to that resonator's slope, which scales every coupling to it
    by half as much.
    """
    shares = values[-1] ** 2 * _UNSEEN_LINE * plan.band.fractional / 4
    return abs(values) * (shares[:, None] + shares)


def widened(errors: list[Array], fit: Fit, other: Fit, share: float) -> list[Array]:
    """A fit's errors, with a share of how far each entry lies from another fit of the same data."""
    pairs = zip(*(matrices_of(upright(x.state)) for x in (fit, other)), errors, strict=True)
    return [
        _marked(np.hypot(error, share * (first.values - second.values))) for first, second, error in pairs
    ]


def _marked(errors: Array) -> Array:
    return np.where(errors < _UNDETERMINED, errors, np.inf)
