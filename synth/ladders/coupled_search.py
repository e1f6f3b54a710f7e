"""The search for the fewest equal resonators that meet a mask, and for their capacitors.

The formulas of `resonators` give a start. Its capacitors are then optimised on the real circuit, first
without loss and then with it. Butterworth's and Bessel's responses keep their shape, so only their edges are
moved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from synth.darlington.cascade.sections import without_loss
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.mask import Mask
from synth.data.progress import Progress
from synth.ladders.components import BuildOptions
from synth.ladders.margins import MaskChecker
from synth.ladders.optimisation import optimised, weights
from synth.ladders.programme import loss_ratio, map_mask
from synth.ladders.prototypes import chebyshev_values, prototype
from synth.ladders.realisation import SHARES, Built
from synth.ladders.resonators import Resonator, free_groups, rounded
from synth.ladders.responses import best_response
from synth.ladders.result import Branches
from synth.ladders.variable import Variable

MOST_RESONATORS = 20  # Twice what is ever built.

_RIPPLES = (1.0, 0.7, 0.45, 0.25, 0.1)  # The starts' ε, over that of the easiest pass limit.
# So many capacitors in parallel may make up a coupling, and a tuning capacitor. The fewest that do are used.
_BANKS = ((1, 1), (1, 2), (2, 2), (2, 3), (3, 4))
_PATIENCE = 2  # The search ends after so many further resonators that gain nothing.
_FAR = 1e3  # A band that ends at 0 or inf is taken to end this factor from the centre.
_UNBUILT_DB = 1e4  # The simplex's cost where a part is negative.


@dataclass(frozen=True, eq=False)
class Trial:
    """The best ladder of one order with `ideal` parts, and the prototype's `values` that it started from."""

    values: tuple[float, ...]
    ideal: Branches
    checker: MaskChecker

    @property
    def order(self) -> int:
        return len(self.values) - 1

    @cached_property
    def margin_db(self) -> float:
        return sum(self.least(kind) for kind in (True, False))

    @cached_property
    def factors_db(self) -> Array:
        return self.checker.factors_db(self.ideal)

    @cached_property
    def passed(self) -> bool:
        return _measured(self.checker, self.ideal, self.ideal).passed

    def least(self, passing: bool) -> float:
        return float(self.factors_db[self.checker.passes == passing].min())


class CoupledSearch:
    """A mask, and the one resonator of which its filter is to be made."""

    def __init__(self, mask: Mask, resonator: Resonator, options: BuildOptions, progress: Progress) -> None:
        self.mask, self.resonator, self.options, self.progress = mask, resonator, options, progress
        self.edges = pass_edges(mask)
        self.centre = math.sqrt(math.prod(self.edges))
        self.z0 = options.z0, options.load or options.z0
        self.variable = Variable(False, (self.centre,), self.centre**2 / (self.edges[1] - self.edges[0]))
        self.shaped = options.response != "chebyshev"
        self.symmetric = self.z0[0] == self.z0[1] and options.response != "bessel"
        self.prototypes = cache(self._prototypes)
        self._trials: dict[int, Trial | None] = {}

    @cached_property
    def orders(self) -> Array:
        """For each stopband, the order of a Chebyshev response in y under the easiest pass limit."""
        low, high = self.resonator.tuning(self.edges)
        edges = np.clip([band[1:3] for band in self.mask.stops], self.centre / _FAR, self.centre * _FAR)
        omega = abs((2 * self.resonator.tuning(edges) - low - high) / (high - low)).min(axis=1)
        depth = np.sqrt(loss_ratio([band.loss_db for band in self.mask.stops]) / self._ripple**2)
        orders = np.arccosh(np.maximum(depth, 1)) / np.arccosh(np.maximum(np.nan_to_num(omega), 1 + 1e-12))
        return np.asarray(orders)

    @property
    def estimate(self) -> float:
        """The largest of those."""
        return float(self.orders.max())

    @property
    def guess(self) -> int:
        """An order at which the parts are much as they will be."""
        return min(max(math.ceil(self.estimate), 1), MOST_RESONATORS)

    @property
    def _ripple(self) -> float:
        return math.sqrt(loss_ratio(max(band.loss_db for band in self.mask.passes)))

    def _prototypes(self, order: int) -> list[tuple[float, ...]]:
        """The values to start from, each with one more that is its last as the load sees it."""
        if not self.shaped:
            return [(*g, g[0]) for g in (chebyshev_values(order, x * self._ripple) for x in _RIPPLES)]
        function = best_response(
            self.options.response, map_mask(self.mask, self.variable, 0.0), order
        ).polynomial
        found = function and prototype(function)
        return [(*found.values, found.values[-1])] if found else []

    def starts(self, order: int, shift: float = 0.0) -> list[tuple[tuple[float, ...], Branches]]:
        """Each prototype that has a circuit of positive parts, with that circuit."""
        edges = [edge + shift for edge in self.edges]
        found = ((g, self.resonator.ladder(g, edges, self.z0)) for g in self.prototypes(order))
        return [(g, branches) for g, branches in found if branches]

    def trial(self, order: int) -> Trial | None:
        """The best that ideal parts do at an order, or None if every start has a negative part."""
        if order not in self._trials:
            self.progress(len(self._trials) + 1, None)
            self._trials[order] = None
            if starts := self.starts(order):
                checker = MaskChecker(self.mask, self.variable, order, self.z0)
                values, start = max(starts, key=lambda start: checker.score_db(without_loss(start[1])))
                trial = Trial(values, without_loss(start), checker)
                self._trials[order] = replace(trial, ideal=self._improved(trial, trial.ideal, 0.5))
        return self._trials[order]

    def least(self) -> Trial | None:
        """The least order that meets the mask; or else the one that comes nearest, if any can be built."""
        order, best = max(self.guess - 1, 1), None
        while order <= min(best.order + _PATIENCE if best else self.guess + _PATIENCE, MOST_RESONATORS):
            found = self.trial(order)
            if found and found.passed:
                while found.order > 1 and (fewer := self.trial(found.order - 1)) and fewer.passed:
                    found = fewer
                return found
            best = found if found and (not best or found.margin_db > best.margin_db) else best
            order += 1
        return best

    def ladders(self, trial: Trial) -> Iterator[Built]:
        """A trial with real parts: the preferred share of the margin first, and the fewest capacitors."""
        components, checker = self.options.components, trial.checker
        lossy = self.resonator.lossy(trial.ideal, components)
        even = lossy if lossy == trial.ideal else self._improved(trial, lossy, 0.5)
        share = SHARES[self.options.margin_in][0]
        kept = checker.score_db(even) >= 0
        # If the loss rules the mask out, the stopbands are kept, so that the insertion loss shows the cost.
        chosen = [self._improved(trial, even, share)] if kept and share != 0.5 else []
        for branches in [*chosen, even if kept else lossy]:
            if not (series := components.e_series):
                yield _measured(checker, branches, branches)
                continue
            for counts in _BANKS if kept else [(2, 3)]:
                yield _measured(checker, *rounded(branches, self.symmetric, checker, series, counts))

    def _improved(self, trial: Trial, branches: Branches, share: float) -> Branches:
        checker = trial.checker
        if not self.shaped:
            return optimised(branches, free_groups(branches, self.symmetric), checker, share)
        width, lossless = self.edges[1] - self.edges[0], branches == without_loss(branches)

        def made(x: Array) -> Branches | None:
            edges = self.centre * np.exp(
                (x[0] + np.array([-0.5, 0.5]) * np.exp(x[1])) * np.log1p(width / self.edges[0])
            )
            found: Any = self.resonator.ladder(trial.values, edges, self.z0)
            return found and (
                without_loss(found) if lossless else self.resonator.lossy(found, self.options.components)
            )

        def cost(x: Array) -> float:
            found = made(x)
            return (
                -float((checker.factors_db(found) / weights(checker.passes, share)).min())
                if found
                else _UNBUILT_DB
            )

        options = {
            "initial_simplex": [[0, 0], [0.05, 0], [0, 0.1]],
            "xatol": 1e-3,
            "fatol": 1e-2,
            "maxfev": 120,
        }
        return made(minimize(cost, np.zeros(2), method="Nelder-Mead", options=options).x) or branches


def _measured(checker: MaskChecker, built: Branches, exact: Branches) -> Built:
    return Built(checker.z0, exact, built, *checker.worst(built))


def pass_edges(mask: Mask) -> tuple[float, float]:
    """The edges of the one band that a mask passes."""
    low, high = min(band.low for band in mask.passes), max(band.high for band in mask.passes)
    least = min(band.loss_db for band in mask.passes)
    if not 0 < low < high < math.inf or any(
        x.low < high and x.high > low and x.loss_db > least for x in mask.stops
    ):
        cause = "the coupled form needs a band-pass mask: one passband, above 0 Hz and below infinity"
        raise refusal(
            "coupled-needs-band-pass", cause, "Leave {arg.form} out.", Call(form=None, inductance=None)
        )
    return low, high
