"""Standard errors of the channels' entries, infinite where the data cannot determine them."""

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import real_rows, real_values
from synth.estimation.posterior import Posterior
from synth.multiplexer.fit import Fit, Stage, free_unknowns
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import Evaluation
from synth.multiplexer.plan import Plan
from synth.multiplexer.prior import prior
from synth.multiplexer.units import matrices_of

# The arms and the junction overlap in what they can do, and only the prior tells them apart. These keep it
# above rounding: the least noise that is assumed, and a ridge on the normal equations.
_LEAST_NOISE, _RIDGE = 5e-5, 1e-12
_UNDETERMINED = 0.25  # An error this large is the prior's, not the data's.
_UNSEEN_LINE = np.pi  # Radians: the length of line in doubt between a filter and an unknown junction.


def entry_errors(fit: Fit) -> list[Array]:
    """For each channel, a matrix of standard errors.

    They allow for a residual that is not white, and for a junction one degree more flexible than the fitted
    one, which the data only fail to demand: both for the spread that it brings, and for the shift.
    """
    state, variance = fit.raised().state, max(fit.variance, _LEAST_NOISE**2)
    free = free_unknowns(state, Stage.ALL)
    rows = real_rows(Evaluation(state, fit.samples).jacobian()[free].T)
    penalty = prior(state, free, np.sqrt(variance), loose=True)
    normal = rows @ rows.T + penalty.rows.T @ penalty.rows
    normal += _RIDGE * np.diag(normal.diagonal())
    pull = penalty.rows @ state.pack()[free] - penalty.targets
    shift = np.linalg.solve(normal, rows @ real_values(fit.residual) + pull @ penalty.rows)
    errors = np.full(len(free), np.inf)
    errors[free] = np.hypot(
        Posterior(shift, fit.residual, np.linalg.cholesky(normal), variance).errors, shift / 2
    )
    found = []
    for part, x, plan, matrix in zip(
        state.split(errors)[0], state.filters, state.layout.plans, state.layout.matrices, strict=True
    ):
        entries = np.where(plan.topology.allowed, matrix.unpack(part)[0], 0)
        if isinstance(state.junction, LosslessJunction):
            entries = np.hypot(entries, _stored_energy_errors(matrix.unpack(x)[0], plan))
        found.append(marked(entries))
    return found


def _stored_energy_errors(values: Array, plan: Plan) -> Array:
    """What no data can settle: how much of the last resonator's stored energy is really the junction's.

    A line θ radians long adds M_NL² θ bw/(2 f0) to that resonator's slope, which scales every coupling to it
    by half as much.
    """
    shares = values[-1] ** 2 * _UNSEEN_LINE * plan.band.fractional / 4
    return abs(values) * (shares[:, None] + shares)


def widened(errors: list[Array], fit: Fit, other: Fit) -> list[Array]:
    """The errors, with how far each entry of a fit lies from that of a better one."""
    pairs = zip(matrices_of(fit.state), matrices_of(other.state), errors, strict=True)
    return [marked(np.hypot(error, first.values - second.values)) for first, second, error in pairs]


def marked(errors: Array) -> Array:
    """The errors, with those that are too large to mean anything made infinite."""
    return np.where(errors < _UNDETERMINED, errors, np.inf)
