"""Each channel's standard errors, which allow for what was not fitted.

A stray coupling can be rotated along the filter into the junction, which then takes it up. It leaves no
residual, yet it shifts every resonator on its way. So the errors come from `estimation.nuisance`, with these
groups: each channel's stray couplings and its dispersion, leakage past the filters, coupling between the
resonators of neighbouring channels, and the ports' mismatch. The junction gets one more degree, since the
data may only have failed to demand it.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.equivalents import sign_flips
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.estimation.least_squares import real_rows
from synth.estimation.model import LEAST_NOISE
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.posterior import Posterior, mark_undetermined
from synth.multiplexer.fit import MultiplexerFit, Stage
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Extra
from synth.multiplexer.plan import Plan

# The share of a fitted coupling S-L that is in doubt. It stands for all leakage, whatever its path, and
# scales with the coupling N-L, which a junction may hide.
_LEAKAGE_DOUBT = 0.3
_UNSEEN_LINE = np.pi  # In radians, the line in doubt between a filter and an unknown junction: half a wave.


def likeliest_filters(fit: MultiplexerFit) -> tuple[CouplingMatrix, ...]:
    """Each channel's likeliest values within its topology, and their standard errors."""
    whole = fit.with_extras(Extra.ALL, mismatch=True).raised()
    prior, slopes = whole.prior(widened=True), real_rows(whole.model(whole.x)[1]())
    free, groups = whole.free(Stage.ALL), {}
    for name, places in _nuisances(whole).items():
        if len(places := places[free[places]]):
            groups[name] = Nuisance(slopes[places], prior.spread[places], (whole.x - prior.typical)[places])
            free[places] = False

    def variance(residual: Array) -> float:
        # Only the prior tells the arms from the junction, so its weight must always stay above rounding.
        return max(replace(fit, known_residual=residual).variance, LEAST_NOISE**2)

    penalty = prior.penalty().over(free, whole.x)
    posterior = Posterior(whole.x[free], fit.residual, slopes[free], variance(fit.residual), penalty)
    errors = np.full(len(free), np.inf)
    errors[free] = Allowance.of(posterior, groups, variance).errors
    if fit.layout.extras:  # Several groups could explain what shows, so none may count as absent.
        free = whole.free(Stage.ALL)
        joint = replace(
            posterior, x=whole.x[free], slopes=slopes[free], prior=prior.penalty().over(free, whole.x)
        )
        errors[free] = np.maximum(errors[free], joint.errors)
    found = []
    channels = (
        whole.layout.plans,
        whole.layout.models,
        whole.parts(errors).filters,
        fit.multiplexer.matrices(),
    )
    for plan, model, own, matrix in zip(*channels, strict=True):
        values, own = (
            matrix.values * plan.topology.allowed,
            np.where(plan.topology.allowed, model.unpack(own)[0], 0),
        )
        if not isinstance(fit.multiplexer.junction, KnownJunction):
            own = np.hypot(own, _stored_energy_errors(values, plan))
        found.append(replace(matrix, values=values, uncertainty=mark_undetermined(own)))
    return tuple(found)


def errors_against(matrix: CouplingMatrix, likeliest: CouplingMatrix) -> Array:
    """The standard errors of another estimate of a filter, which reach to the likeliest values."""
    own = np.asarray(likeliest.uncertainty)
    apart = matrix.values - likeliest.values * sign_flips(likeliest.values, matrix.values)
    return mark_undetermined(np.hypot(own, apart * (own > 0)))


def leakage_errors(fit: MultiplexerFit) -> list[float]:
    """The standard error of each channel's coupling S-L, in a weighted fit that has those."""
    free, errors = fit.free(Stage.ALL), np.zeros(len(fit.x))
    errors[free] = fit.posterior(fit.prior(), free=free, least_noise=LEAST_NOISE).errors
    parts = zip(fit.layout.models, fit.parts(errors).filters, fit.multiplexer.matrices(), strict=True)
    return [float(np.hypot(m.unpack(x)[0][0, -1], _LEAKAGE_DOUBT * own.values[0, -1])) for m, x, own in parts]


def _nuisances(whole: MultiplexerFit) -> dict[str, Array]:
    """Where each group lies among the unknowns of a fit that has them all."""
    parts, groups = whole.parts(np.arange(len(whole.x))), {}
    for plan, model, places in zip(whole.layout.plans, whole.layout.models, parts.filters, strict=True):
        (first, second), entries = model.pairs.T, places[: len(model.pairs)]
        outside, apart = ~plan.topology.allowed[first, second], second - first
        for reach in np.unique(apart[outside]):  # The further ones show better, and say little of the nearer.
            groups[f"strays {reach} apart on port {plan.port}"] = entries[outside & (apart == reach)]
        groups[f"dispersion on port {plan.port}"] = places[model.dampings.stop :]
    return groups | {"crosstalk": parts.crosstalk, "mismatch": parts.mismatch.ravel()}


def _stored_energy_errors(values: Array, plan: Plan) -> Array:
    """What no data can settle: how much of the last resonator's stored energy is really the junction's.

    A line θ radians long adds M_NL² θ bw/(2 f0) to that resonator's susceptance slope, which scales every
    coupling to it by half as much.
    """
    shares = values[-1] ** 2 * _UNSEEN_LINE * plan.band.fractional / 4
    return abs(values) * (shares[:, None] + shares)
