"""What a coupling matrix leaves out of a real filter and its measurement, as nuisances of its fit.

They are stray couplings, dispersion, losses between resonators, leakage and port mismatch. The estimation
core weighs how much of each the sweep shows, and gives the errors that allow for them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.mismatch import mismatch_basis
from synth.estimation.model import LEAST_NOISE
from synth.estimation.noise import Misfit
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.weighting import ErrorModel, with_samples
from synth.extraction.model import LEAST_ERROR, FilterFit
from synth.extraction.state import widened

# Typical sizes in real filters. A stray across one resonator is a fortieth of the main line, and each further
# resonator that it skips, or a port at its end, divides that by three.
_STRAY, _DECAY = 0.015, 0.3
_REACH = 3  # Strays are allowed between nodes so many places apart, and across the fold of a folded layout.
# A magnetic or electric coupling is proportional to frequency or to its inverse, so its relative slope is
# half the fractional bandwidth. In a narrow band an iris or a probe has more than that, about this much.
_LEAST_SLOPE = 0.005
_LEAKAGE, _MISMATCH = 1e-4, 0.005
# A sweep that departs from the matrix as much as real filters do is taken to have at least this share of each
# typical size, whether or not it shows. An ideal simulation has none.
_USUAL = 0.4
_COMPLETE = "folded", "arrow", "transversal", "line"  # These forms stand for any filter, and for no layout.


def usual_strays(topology: Topology) -> Array:
    """The typical size of each stray coupling that a filter of some topology may have, and zero elsewhere."""
    load = topology.order + 1
    first, second = np.indices((load + 1,) * 2)
    near = (second - first <= _REACH) | Topology.parse("folded", topology.order).allowed
    skipped = second - first - 2 + ((first == 0) | (second == load))
    sizes = np.triu(_STRAY * _DECAY ** skipped.clip(0) * (near & ~topology.allowed), 1)
    return sizes + sizes.T


def usual_slope(band: Band) -> float:
    """The typical dispersion dM/dΩ of a coupling, as a share of that coupling."""
    return max(band.fractional / 2, _LEAST_SLOPE)


@dataclass(frozen=True, eq=False)
class Omissions:
    """The nuisances of a fit whose samples are `expected` to be off by so much."""

    fit: FilterFit
    expected: ErrorModel

    @cached_property
    def errors(self) -> Array:
        """Of the fit's unknowns; 0 for the mismatch, which is a nuisance itself."""
        errors = np.zeros(len(self.fit.x))
        errors[self._own] = np.nan_to_num(self._allowance.errors, nan=np.inf, posinf=np.inf)
        return errors

    @property
    def error(self) -> Array:
        """What would be left at each sample with the nuisances fitted."""
        return self._allowance.residual / self._deep.model.samples.scale

    @cached_property
    def misfit(self) -> Misfit:
        """The size of that `error`."""
        samples = self.fit.model.samples
        return samples.misfit(self.error * samples.weights)

    @property
    def strays(self) -> dict[Pair, float]:
        """The likeliest stray couplings, the largest first."""
        values, last = self._allowance.values.get("strays", np.zeros(0)), self.fit.state.order + 1
        pairs = np.minimum(self._stray_pairs, last).tolist()
        return {(pairs[k][0], pairs[k][1]): float(values[k]) for k in np.argsort(-abs(values))}

    @cached_property
    def _deep(self) -> FilterFit:
        """The fit with weights down to the noise, whether or not its own model could follow that far."""
        return with_samples(self.fit, self.expected.emphasised(self.fit.model.samples))

    @property
    def _own(self) -> Array:
        model = self.fit.model
        return model.pack(np.ones(model.matrix.size), 1, 1, 0).astype(bool)

    @cached_property
    def _allowance(self) -> Allowance:
        deep = self._deep
        posterior = deep.posterior(deep.prior(), free=self._own)
        posterior = replace(
            posterior, variance=min(posterior.variance, max(self.fit.variance, LEAST_NOISE**2))
        )
        groups = {name: group for name, group in self._groups().items() if len(group.typical)}
        imperfection = np.hypot(
            self.fit.plain.excess * (not self.fit.plain.at_noise), self.fit.mismatch_effect
        )
        real = min(float(imperfection) / LEAST_ERROR, 1)

        def variance(left: Array) -> float:
            return max(replace(deep, known_residual=left).variance, real**2 * deep.model.least_variance)

        return Allowance.of(posterior, groups, variance, real * _USUAL)

    @property
    def _is_layout(self) -> bool:
        topology = self.fit.model.topology
        return topology.name not in _COMPLETE

    @cached_property
    def _stray_pairs(self) -> Array:
        model = self.fit.model
        return np.argwhere(np.triu(widened(usual_strays(model.topology), model.spurious)) * self._is_layout)

    def _groups(self) -> dict[str, Nuisance]:
        model, state, strays = self._deep.model, self.fit.state, self._stray_pairs
        samples, sizes = model.samples, widened(usual_strays(model.topology), model.spurious)
        sloped = replace(model, dispersion=True).matrix.slope_pairs
        sloped = sloped[: len(sloped) * (self._is_layout and not model.dispersion)]
        by_stray, by_slope = np.split(self._deep.by_couplings(np.vstack([strays, sloped])), [len(strays)])
        # Each coupling has a slope of its own, in proportion to it, and all have one in common.
        by_slope = by_slope * samples.lowpass * state.network()[0][tuple(sloped.T)][:, None, None]
        by_slope = np.concatenate([by_slope, by_slope.sum(axis=0)[None]]) if len(sloped) else by_slope
        by_leak = np.zeros(
            (0 if model.leaky or samples.through is None else 2, *samples.values.shape), complex
        )
        by_leak[:, 0] = np.outer([1, 1j], model.gains(state.extensions)[0])[: len(by_leak)]
        # The calibration leaves its mismatch at the reference plane, and a connector has one at the filter.
        gains = samples.gains(state.extensions)
        inner = mismatch_basis(samples.values / gains, *samples.places, 2) * gains
        by_mismatch = (np.array([samples.mismatch_basis, inner]) * samples.scale).reshape(16, -1)
        by_loss, loss = self._deep.by_shared_losses()
        return {
            "losses": _group(by_loss, loss / _USUAL),
            "dispersion": _group(by_slope, usual_slope(samples.band)),
            "mismatch": _group(by_mismatch, _MISMATCH, np.pad(state.mismatch.ravel(), (0, 8))),
            "leakage": _group(by_leak, _LEAKAGE),
            "strays": _group(by_stray, sizes[tuple(strays.T)]),
        }


def _group(derivatives: Array, typical: Array | float, held: Array | float = 0.0) -> Nuisance:
    rows = derivatives.reshape(len(derivatives), int(np.prod(derivatives.shape[1:])))
    return Nuisance(rows.view(float), typical * np.ones(len(rows)), held)
