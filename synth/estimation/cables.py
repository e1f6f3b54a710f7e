"""Port extensions for a sweep that is too wide for a polynomial: cables, whose phase is zero at DC.

A lumped or a distributed circuit fixes its own phase, so its ports may have no free one. With u the frequency
over a reference, a wave that passes a cable once is multiplied by

    exp(j slope u − flat loss − (skin loss + j skin phase) √u).

Those four take the places of a port extension's four terms, so `Model` fits them in the same way. The flat
loss may be negative, which is the gain that a poor calibration leaves.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.estimation.least_squares import Penalty, real_rows
from synth.estimation.mismatch import MISMATCH_SPREADS, MISMATCH_TERMS
from synth.estimation.model import ROUNDING, Fit, Model
from synth.estimation.noise import Misfit, effective_variance
from synth.estimation.port_extension import LOSS, SLOPE, TERMS, PortExtension, least_delay_slope
from synth.estimation.posterior import Posterior
from synth.estimation.samples import Grid, measured
from synth.estimation.thinning import informative_samples

SKIN_PHASE, SKIN_LOSS = 0, 2

_LOSS_SPREAD = 0.01  # In nepers, one way: about a tenth of a decibel.
_LEAST_PHASE = 1e-4  # The spread of the skin phase where no loss is seen, in radians.
_ANY_SLOPE = 1e3  # A spread that says nothing, and keeps the prior proper.
# A cable's delay is between none and the least that the data show. The scan goes beyond both by this many
# turns of a reflection across the sweep.
_MARGIN = 0.3
_STEPS_PER_TURN, _MOST_STEPS = 20, 1200  # At the top frequency; and the most that are worth their time.
_PEAKS = 5  # So many of one port's delays are tried with all of the other's.
_SMALL_STEP = 0.03  # A typical step of a loss or a mismatch, beside one of 1 in a slope.
_TOLERANCE = 1e-3  # The least relative gain of a step. Many circuits are tried, so a wrong one must end soon.
_SETTLED = 4.0  # The prior is weighed again if a fit lowers the variance by more than this factor.
_ROUNDS = 6  # Each gains some digits, so exact data need several.
_ADVANCE_COST = 0.02  # The share by which a start's misfit grows for each radian of negative delay.


class Cabled(Grid):
    """The measured entries of a reciprocal two-port, seen through a cable at each port."""

    @classmethod
    def of(cls, sweep: Sweep, reference: float) -> "Cabled":
        """Both directions of transmission are averaged. The position is the frequency over `reference`."""
        present = measured(sweep)
        ways = present.astype(int) + np.tril(present.T, -1)
        entries = tuple(entry for entry in ((0, 0), (1, 0), (1, 1)) if ways[entry])
        total = sweep.s * present + np.tril((sweep.s * present).mT, -1)
        values = np.array([total[:, i, j] / ways[i, j] for i, j in entries])
        weights = np.sqrt([[ways[entry]] for entry in entries])
        return cls(sweep.frequency, values, entries, weights, 2, 0.0, reference)

    @cached_property
    def basis(self) -> Array:
        """The derivative of the logarithm of a cable's gain by each term, as (term, frequency)."""
        root = np.sqrt(self.position)
        return np.array([-1j * root, 1j * self.position, -root, -(root**0)])

    @cached_property
    def kinds(self) -> Array:
        """For each entry: 0 for S11, 1 for the transmission, and 2 for S22."""
        return self.row + self.column

    def extensions(self, terms: Array) -> list[PortExtension]:
        """Each cable's delay, with its phase and its loss at the reference frequency."""
        reference, rows = self.half_span, terms[:, :TERMS].tolist()
        return [
            PortExtension(reference, slope - phase, -slope / (2 * np.pi * reference), 0.0, skin + flat)
            for phase, slope, skin, flat in rows
        ]

    def informative(self, most: int) -> Self:
        """At most so many of the samples, chosen by their magnitudes, which a cable does not scramble."""
        return self.take(informative_samples(abs(self.values.T), most))

    def trial_slopes(self) -> list[Array]:
        """For each port, the slopes among which its cable's must lie. Thinned samples may hide a long one."""
        turn, step = np.pi / np.ptp(self.position), np.pi / self.position[-1] / _STEPS_PER_TURN
        least = dict(zip(self.kinds, (least_delay_slope(self.position, x) for x in self.values), strict=True))
        trials = []
        for kind in (0, 2):
            # With one path, only the transmission passes the far cable.
            longest = least[kind] / 2 if kind in least else min(least[1], 0)
            low, high = longest - _MARGIN * turn, max(longest, 0) + _MARGIN * turn
            trials.append(np.arange(low, high, step)[:_MOST_STEPS])
        return trials

    def aligned(self, responses: Array, trials: list[Array]) -> tuple[Array, Array]:
        """The cables that bring each of some responses, as (response, entry, frequency), nearest the data.

        It gives their slopes as (response, port), and the sum of the squared errors that are left.
        """
        weights = self.weights**2
        products = dict(
            zip(self.kinds, (weights * self.values * responses.conj()).swapaxes(0, 1), strict=True)
        )
        near, far = (0, 1) if 0 in products else (1, 0)
        sums = np.r_[trials[near][0] + trials[far], trials[near][1:] + trials[far][-1]]
        first, through, second = (
            (products[kind] @ np.exp(-1j * np.outer(self.position, slopes))).real
            if kind in products
            else np.zeros((len(responses), len(slopes)))
            for kind, slopes in ((2 * near, 2 * trials[near]), (1, sums), (2 * far, 2 * trials[far]))
        )
        # A narrow band's reflection suits delays that are whole turns apart. The other entries choose.
        rim = np.pad(first, ((0, 0), (1, 1)), constant_values=-np.inf)
        peaks = np.argsort(np.where(first >= np.maximum(rim[:, :-2], rim[:, 2:]), -first, np.inf))[:, :_PEAKS]
        each = np.arange(len(responses))
        shifted = sliding_window_view(through, len(trials[far]), axis=1)[each[:, None], peaks]
        totals = (first[each[:, None], peaks, None] + shifted + second[:, None]).reshape(len(each), -1)
        peak, other = np.divmod(totals.argmax(axis=1), len(trials[far]))
        slopes = np.empty((len(responses), 2))
        slopes[:, near], slopes[:, far] = trials[near][peaks[each, peak]], trials[far][other]
        power = (weights * (abs(responses) ** 2 + abs(self.values) ** 2)).sum(axis=(1, 2))
        squares = power - 2 * totals.max(axis=1)
        return slopes, squares * (1 + _ADVANCE_COST * slopes.clip(0).sum(axis=1))


def cable_terms(slopes: Array) -> Array:
    """The terms of lossless cables, as (port, term)."""
    return np.outer(slopes, np.arange(TERMS) == SLOPE)


class CabledModel(Model):
    """A circuit behind cables, which says what is known of its own unknowns."""

    samples: Cabled

    @property
    @abstractmethod
    def table(self) -> Array:
        """Five rows over them: the prior's typical values and spreads, the bounds, and typical steps."""


_M = TypeVar("_M", bound=CabledModel)


@dataclass(frozen=True, eq=False)
class CabledFit(Fit[_M]):
    """Such a model with values for its unknowns, under the prior of its table and that of the cables."""

    @property
    def ports(self) -> Array:
        """The ports' terms, as (port, term)."""
        return self.model.split(self.x)[1]

    @property
    def size(self) -> int:
        """What the model has to pay for, counted in parts. Here that is only the ports' mismatch."""
        return int(self.model.mismatched)

    def mismatched(self) -> Self:
        """A start with the same response, in which the ports' mismatch is free."""
        model: Any = self.model
        ports = np.pad(self.ports, ((0, 0), (0, TERMS + MISMATCH_TERMS - self.ports.shape[1])))
        return replace(
            self, model=replace(model, mismatched=True), x=np.r_[model.split(self.x)[0], ports.ravel()]
        )

    @cached_property
    def plain(self) -> Misfit:
        """The misfit, without any emphasis on the stopband."""
        return self.model.samples.misfit(self.error * self.model.samples.weights)

    @property
    def white(self) -> float:
        """The variance of each real residual if all of it were white noise."""
        return max(effective_variance(self.residual, len(self.x), correlated=False), ROUNDING**2)

    @cached_property
    def slopes(self) -> Array:
        """Jᵀ, as real rows."""
        return real_rows(self.model(self.x)[1]())

    def prior(self) -> Penalty:
        """The prior, for noise of 1. A cable's skin phase is its skin loss, or none in a simulation."""
        ports = self.ports
        typical, spread = np.zeros(ports.shape), np.empty(ports.shape)
        typical[:, SKIN_PHASE] = ports[:, SKIN_LOSS] / 2
        spread[:, SKIN_PHASE] = abs(ports[:, SKIN_LOSS]) / 2 + _LEAST_PHASE
        spread[:, SLOPE], spread[:, [SKIN_LOSS, LOSS]] = _ANY_SLOPE, _LOSS_SPREAD
        spread[:, TERMS:] = MISMATCH_SPREADS[: ports.shape[1] - TERMS]
        typical, spread = np.hstack([self.model.table[:2], [typical.ravel(), spread.ravel()]])
        return Penalty(np.diag(1 / spread), typical / spread)

    def limits(self) -> Array:
        """Three rows over all unknowns: the least values, the largest, and the typical steps."""
        steps = np.full(self.ports.shape, _SMALL_STEP)
        steps[:, SLOPE] = 1
        return np.hstack([self.model.table[2:], np.outer([-np.inf, np.inf, 1], steps)])

    def known(self, prior: Penalty | None = None) -> Posterior:
        """What the samples leave known, under this prior or another."""
        return Posterior(self.x, self.residual, self.slopes, self.variance, prior or self.prior())

    def cost(self, variance: float) -> float:
        """The χ² of the samples, for noise of some variance, and of the prior."""
        prior = self.prior()
        return self.squares / variance + float(((prior.rows @ self.x - prior.targets) ** 2).sum())

    def fitted(self, iterations: int = 30) -> Self:
        """After least squares. The prior is weighed against the misfit, and again when that has fallen."""
        fit, (lower, upper, steps) = self, self.limits()
        for _ in range(_ROUNDS if self.squares < np.inf else 0):
            prior, before = fit.prior(), fit.variance
            penalty = Penalty(prior.rows * before**0.5, prior.targets * before**0.5)
            fit = fit.refined(
                penalty,
                lower=lower,
                upper=upper,
                scale=steps,
                tolerance=_TOLERANCE,
                max_iterations=iterations,
            )
            if _SETTLED * fit.variance > before:
                break
        return fit


def without_cables(sweep: Sweep, reference: float, terms: Array) -> Sweep:
    """The sweep with the ports' terms, given as (port, term), taken off. What was not measured is zero."""
    samples, mismatch = Cabled.of(sweep, reference), np.zeros_like(sweep.s)
    rows, columns = samples.row, samples.column
    mismatch[:, rows, columns] = mismatch[:, columns, rows] = (samples.values - samples.corrected(terms)).T
    one_way = np.exp(terms[:, :TERMS] @ samples.basis).T
    return replace(
        sweep, s=(sweep.s - mismatch) * measured(sweep) / one_way[:, :, None] / one_way[:, None, :]
    )
