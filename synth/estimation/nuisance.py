"""What a fit left out, such as stray couplings or dispersion: how much of each there is, and what it does.

Much of a stray coupling looks like a change of the fitted values, and leaves no residual. So errors that are
taken from the residual alone are far too small. But the part that does show tells how large such effects are
in this sweep, and the part that does not is presumably alike.

Each kind of effect is a group of small unknowns with a Gaussian prior, whose scale is weighed by its evidence
(empirical Bayes). All is linear about the fit, so no further fit is needed. The result is the mean square
distance of the fitted values from the truth.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import real_values
from synth.estimation.posterior import Posterior

# The scales that a group may have, as shares of its typical size, and the prior weight of each. Every decade
# below the typical size is as likely, since a simulation may have none of the effect.
_SCALES = 10.0 ** np.arange(0, -7.1, -0.25)
_SCALE_ODDS = np.where(_SCALES > 0.09, 1.0, 0.2)


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A group of unknowns: Jᵀ as real rows, each one's `typical` size, and the values `held` in the fit."""

    slopes: Array
    typical: Array
    held: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Allowance:
    """A fit with its nuisances allowed for.

    `errors` are the rms distances of the fit's own unknowns from the truth. `values` holds each group's
    likeliest values, and `residual` what would be left with them all.
    """

    errors: Array
    values: dict[str, Array]
    residual: Array

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        groups: Mapping[str, Nuisance],
        variance_of: Callable[[Array], float],
        least: float = 0.0,
    ) -> "Allowance":
        """From the posterior of the fit's own unknowns. `variance_of` gives that of any other residual.

        A group may show in only one or two ways, in which its members can cancel by chance. So for a device
        that is plainly not ideal, give the `least` scale that every group is taken to have.
        """
        ends = np.cumsum([len(group.typical) for group in groups.values()])
        places = {
            name: slice(end - len(groups[name].typical), end) for name, end in zip(groups, ends, strict=True)
        }
        rows = np.vstack([group.slopes for group in groups.values()])
        typical = np.concatenate([group.typical for group in groups.values()])
        held = np.concatenate([group.held + 0 * group.typical for group in groups.values()])
        # The fit's own unknowns follow each nuisance as far as they can, and only the rest of it shows.
        follow = posterior.covariance @ (posterior.slopes @ rows.T) / posterior.variance
        rest, pull = rows - follow.T @ posterior.slopes, posterior.stiffness @ follow
        step = posterior.step
        start = real_values(posterior.residual) + step @ posterior.slopes
        normal = rest @ rest.T + posterior.variance * pull.T @ pull
        gradient = rows @ start - normal @ held

        def residual(values: Array) -> Array:
            left = start + (values - held) @ rest
            return left.view(posterior.residual.dtype).reshape(posterior.residual.shape)

        variance = variance_of(residual(_solve(normal, gradient, typical, posterior.variance)[0]))
        scale = np.full(len(typical), least)
        for place in places.values():  # Each group is credited with all that it could explain.
            scale[place] = max(_scale(normal, gradient, least * typical, typical, place, variance), least)
        values, covariance = _solve(normal, gradient, scale * typical, variance)
        shift = step - follow @ (values - held)
        spread = (follow @ covariance * follow).sum(axis=1).clip(0)
        errors = np.sqrt(posterior.errors**2 * variance / posterior.variance + spread + shift**2)
        found = {name: values[place] for name, place in places.items()}
        return cls(errors, found, residual(values))


def _solve(normal: Array, gradient: Array, spread: Array, variance: float) -> tuple[Array, Array]:
    """The likeliest values under a prior of some spread, and their covariance."""
    system = normal * np.outer(spread, spread) / variance + np.eye(len(spread))
    size = np.sqrt(system.diagonal())
    # The small term keeps the inverse finite where the data are exact and the group is degenerate.
    inverse = np.linalg.inv(system / np.outer(size, size) + 1e-13 * np.eye(len(size)))
    covariance = inverse * np.outer(spread / size, spread / size)
    return -covariance @ gradient / variance, covariance


def _scale(
    normal: Array, gradient: Array, spread: Array, typical: Array, own: slice, variance: float
) -> float:
    """One group's rms scale, weighed by its evidence, while the others have the given spread."""
    others = np.delete(np.arange(len(spread)), own)
    values, covariance = _solve(normal[np.ix_(others, others)], gradient[others], spread[others], variance)
    shared = normal[own][:, others]
    left = (normal[own, own] - shared @ covariance @ shared.T / variance) * np.outer(
        typical[own], typical[own]
    )
    strengths, directions = np.linalg.eigh(left / variance)
    strengths = np.maximum(strengths, 1e-13 * abs(strengths).max(initial=0))
    scores = ((gradient[own] + shared @ values) * typical[own] / variance) @ directions
    grown = 1 + np.outer(_SCALES**2, strengths)
    evidence = (_SCALES[:, None] ** 2 * scores**2 / grown - np.log(grown)).sum(axis=1) / 2
    odds = _SCALE_ODDS * np.exp(evidence - evidence.max())
    return float(np.sqrt(odds @ _SCALES**2 / odds.sum()))
