"""The candidate states of a unit in one sweep, and those of a first sweep, of which only the target is known.

One response may belong to several matrices of a topology, and to their mirror images with the ports swapped.
Each is fitted, and the prior on the couplings decides between them by the evidence.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.coupling.bands import has_notch, response_bands
from synth.coupling.matrix import transmission_zeros
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.estimation.expectation import Expectation
from synth.estimation.port_extension import SLOPE
from synth.extraction import extract
from synth.extraction.measurement import Measurement
from synth.extraction.notch_model import in_topology
from synth.extraction.passband import REACH, window
from synth.extraction.state import ALL_ENTRIES
from synth.tuning.ends import scan_ends
from synth.tuning.fitting import notch_of
from synth.tuning.focusing import OUTSIDE, Estimate
from synth.tuning.search import Search
from synth.tuning.unit import UnitModel, Unknowns

# Costs are twice the logarithm of odds, and ports are swapped at 1 in 50. But a mirror image may suit the
# target better by chance, and advice on the wrong screws is the worst fault, so a first sweep must be sure.
SWAP_COST, _FIRST_SWAP_COST = 2 * np.log(50), 30.0

_FARTHEST = 32.0  # The |Ω| up to which resonators are sought: ten bandwidths, and their scatter.
_POINTS_PER_RESONATOR, _LEAST_POINTS = 40, 420  # The most that are fitted.
_TRIES, _DELAY_TRIES = 8, 3  # Of `Search.repaired`, and of other delays for the ports.
_AS_SMOOTH = 0.2  # A fit that is rougher than the best by more does not have the sweep's response.
_UNLIKELY = 40.0  # A solution that the prior charges so much more than another is not worth a fit.
_POLES_SHOW = 0.02  # A transmission from which `extract` can find the poles.


class Candidate(NamedTuple):
    """A fit, the search that made it, whether the ports are swapped in it, and its cost before this sweep.

    One that is `maybe_swapped` suits the target better with its ports exchanged, though not surely so.
    """

    estimate: Estimate
    search: Search
    swapped: bool
    before: float = 0.0
    maybe_swapped: bool = False

    @property
    def cost(self) -> float:
        """With this sweep."""
        return self.before + self.estimate.cost


def ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that fit as well as the best, the likeliest first.

    No screw reverses a coupling, so a fit that needs that counts only if all do.
    """
    least = min(x.estimate.roughness for x in candidates)
    good = [x for x in candidates if x.estimate.roughness <= least + _AS_SMOOTH]
    return sorted([x for x in good if not x.estimate.reverses] or good, key=lambda x: x.cost)


@dataclass(frozen=True, eq=False)
class Bench:
    """One sweep of a unit. `usual` is the burst of error that its earlier sweeps have left."""

    measured: Measurement
    unknowns: Unknowns
    usual: float = 0.0

    def data(self, swapped: bool) -> Measurement:
        """The measurement, with its ports exchanged if they are `swapped`."""
        if not swapped:
            return self.measured
        sweep = self.measured.sweep
        entries = [(i, j) for i, j in ALL_ENTRIES if (1 - j, 1 - i) in self.measured.entries]
        turned = replace(sweep, s=sweep.s[:, ::-1, ::-1], z0=sweep.z0[::-1])
        return replace(self.measured, sweep=turned, entries=tuple(entries))

    def search(self, swapped: bool, offsets: Array, doubts: Array | float = 0.0) -> Search:
        """The search on the part of the sweep that holds the band, and resonators at some offsets."""
        room, bands = REACH - 1 + 3 * np.asarray(doubts), np.vstack(response_bands(self.unknowns.target)[1:])
        low, high = min(-REACH, (-offsets - room).min()), max(REACH, (room - offsets).max())
        low, high = min(low, bands.min() - 1), max(high, bands.max() + 1)
        return self._within(swapped, (max(low, -_FARTHEST), min(high, _FARTHEST)))

    def _within(self, swapped: bool, reach: tuple[float, float]) -> Search:
        target = self.unknowns.target
        samples = window(self.data(swapped), target.band, target.order, reach)
        most = max(_POINTS_PER_RESONATOR * target.order, _LEAST_POINTS)
        return Search(UnitModel(samples.thinned(most), self.unknowns), self.usual, reach)

    def first(self, like: Array | None) -> list[Candidate]:
        """The candidates of a first sweep, of a unit that is `like` some matrix, or else like the target."""
        search, prior, estimate = self._from_nothing(False, like)
        if not search.is_sound(estimate):
            estimate = self.or_extracted(search, prior, estimate)
        found = Candidate(estimate, search, False)
        allowed = self.unknowns.topology.allowed
        if not search.is_sound(estimate) and (allowed != allowed[::-1, ::-1]).any():
            other, other_prior, turned = self._from_nothing(True, like)
            if other.is_whole(turned):
                found, prior = Candidate(turned, other, True), other_prior
        candidates = self.solutions(found, prior)
        if search.is_whole(estimate) and not (self.unknowns.is_symmetric or found.swapped):
            least = min(search.cost(prior, x.estimate.state) for x in candidates)
            other = self._within(True, search.reach)
            turned_round = other.solutions(
                prior, estimate.state.reversed(), within=least - SWAP_COST, own=True
            )
            for x in turned_round:
                # Both have the same response, so only the prior on the couplings may choose between them.
                avoids_reversal = all(each.estimate.reverses for each in candidates) and not x.reverses
                if avoids_reversal or other.cost(prior, x.state) < least - _FIRST_SWAP_COST:
                    candidates = [Candidate(x, other, True)]
                elif other.cost(prior, x.state) < least - SWAP_COST:
                    candidates = [each._replace(maybe_swapped=True) for each in candidates]
        return ranked(candidates)

    def solutions(self, found: Candidate, prior: Expectation) -> list[Candidate]:
        """A candidate, and the other solutions with its response that have a chance.

        All have one if the candidate needs a coupling that no screw can give.
        """
        search, estimate = found.search, found.estimate
        if not search.explains(estimate):
            return [found]
        every = estimate.reverses or bool(estimate.cut_off.any())
        within = np.inf if every else search.cost(prior, estimate.state) + _UNLIKELY
        others = list(search.solutions(prior, estimate.state, within=within, own=False))
        if others and search.is_whole(estimate):  # Fit it as they were, so that the costs compare.
            estimate = search.from_state(prior, estimate.state)
        return [found._replace(estimate=x) for x in (estimate, *others)]

    def _from_nothing(self, swapped: bool, like: Array | None) -> tuple[Search, Expectation, Estimate]:
        if has_notch(self.unknowns.target) and (found := self._from_notch(swapped, like)):
            return found
        search = whole = self._within(swapped, (-_FARTHEST, _FARTHEST))
        ends = scan_ends(whole.model)
        half_tuned = ends.apart and abs(ends.detuning).max() < OUTSIDE
        if not half_tuned:
            search = self.search(swapped, ends.detuning, abs(ends.detuning).max() / 6)
            ends = ends if search.span == whole.span else scan_ends(search.model)
        prior, estimate = search.from_ends(ends, like, apart=False)
        if ends.apart and not search.explains(estimate):
            trial = search.from_ends(ends, like, apart=True)
            if half_tuned or (search.explains(trial[1]) and trial[1].cost < estimate.cost):
                prior, estimate = trial
        failed = list[tuple[int, float]]()
        while estimate.lost_ports and len(failed) < _DELAY_TRIES:
            failed += [(port, ends.extensions[port, SLOPE]) for port in estimate.lost_ports]
            trial = search.from_ends(ends := scan_ends(search.model, failed), like, apart=half_tuned)
            prior, estimate = min((prior, estimate), trial, key=lambda pair: pair[1].roughness)
        if not search.is_whole(estimate):
            wider = self.search(swapped, estimate.offsets, 4 * estimate.doubts)
            if wider.span > search.span:
                search, estimate = wider, wider.fit(prior, estimate.x, estimate.doubts)
        return search, prior, search.repaired(estimate, prior, _TRIES // (1 + swapped))

    def _from_notch(self, swapped: bool, like: Array | None) -> tuple[Search, Expectation, Estimate] | None:
        """The same for a filter with a through path, which hides no resonator and so shows its poles."""
        unknowns, target = self.unknowns, self.unknowns.target
        if (located := notch_of(self.data(swapped), target)) is None:
            return None
        state = in_topology(located.state, unknowns.topology, target.values)
        offsets = state.values.diagonal()[1:-1]
        search = self.search(swapped, np.r_[offsets, -transmission_zeros(state.values).real])
        detuning = float(np.mean(offsets - unknowns.nominal[unknowns.resonators]))
        prior = unknowns.arriving(detuning, state.extensions, like=like)
        return search, prior, search.from_state(prior, state)

    def or_extracted(
        self, search: Search, prior: Expectation, estimate: Estimate, swapped: bool = False
    ) -> Estimate:
        """The better of a fit and that from `extract`, whose search starts from the sweep's poles."""
        through, unknowns = search.model.samples.through, self.unknowns
        if through is not None and abs(through).max() > _POLES_SHOW:
            with suppress(InputError):
                found = extract(self.data(swapped).sweep, start=unknowns.target, topology=unknowns.topology)
                trial = search.from_state(prior, found._fits.fit.state)
                return min(estimate, trial, key=lambda each: each.cost)
        return estimate
