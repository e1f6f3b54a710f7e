"""Following one unit from sweep to sweep.

Each sweep's posterior is the next one's prior, as in a Kalman filter. Between two sweeps few screws move, and
most likely those that were advised. That is what tells one resonator from another, and the physical solution
of a topology from those that only have the same response. It is never assumed against the data: each way in
which the screws may have moved is fitted until one explains the sweep, and a sweep that none explains is taken
as a first one.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import ALIKE
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import distance
from synth.data.arrays import Array, rms
from synth.data.errors import InputError
from synth.data.sweep import Sweep
from synth.estimation.expectation import Expectation
from synth.estimation.port_extension import SLOPE
from synth.extraction import extract
from synth.extraction.measurement import Measurement
from synth.extraction.passband import REACH, window
from synth.extraction.state import ALL_ENTRIES, FilterSamples
from synth.tuning.focusing import IN_FOCUS, OUTSIDE, Estimate
from synth.tuning.search import Search, behind, lost_ports, scan_ends
from synth.tuning.unit import Belief, UnitModel, Unknowns

FARTHEST = 32.0  # The |Ω| up to which resonators are sought: ten bandwidths, and their scatter.

_POINTS_PER_RESONATOR, _LEAST_POINTS = 40, 420  # The most that are fitted.
_FIRST_TRIES, _LATER_TRIES = 8, 6  # Of `Search.repaired`.
_DELAY_TRIES = 3  # Other delays that are tried for the ports of a first sweep.
_RIVALS = 2  # The most other solutions that are followed.
# Costs are twice the logarithm of odds. A rival is followed at 1,000 to 1, and ports are swapped at 1 in 50.
_RULED_OUT, _SWAP_COST = 2 * np.log(1000), 2 * np.log(50)
_AS_SMOOTH = 0.3  # Fits whose roughness differs by less are compared by their evidence.
_UNLIKELY = 40.0  # A solution that the prior charges so much more than another is not worth a fit.
_PASSING = 0.05  # A transmission from which `extract` can find the poles.
_LOST, _LOST_ERROR = 3.0, 0.01  # A memory is wrong if it leaves so many times the error, and so much more.
_ANY_MOVE = 0.5, 0.05  # How far any resonator, and any coupling, is first allowed to move by surprise.
_MISPLACED = 0.2, 0.7  # The doubt of a resonator behind an unexplained resonance: a share, and an amount.


@dataclass(frozen=True, eq=False)
class Memory:
    """What the sweeps so far have established: the likeliest belief first, then its rivals.

    They are laid out by `unknowns`. `ports` are those whose reflections have been seen, and `burst` is the least error that a sweep has left.
    `steps` holds the changes of the entries that were advised, as (step, entry).
    """

    unknowns: Unknowns
    beliefs: tuple[Belief, ...]
    ports: tuple[int, ...]
    burst: float
    swapped: bool
    steps: Array


@dataclass(frozen=True, eq=False)
class Tracked:
    """A sweep's fits, the likeliest first, and the memory that they leave.

    `data` has the filter's own order of ports. `afresh` is set if a first sweep had to be assumed although
    there was a memory.
    """

    data: Measurement
    estimates: tuple[Estimate, ...]
    memory: Memory
    noise: float
    afresh: bool = False


class _Option(NamedTuple):
    """A fit, the search that made it, whether the ports are swapped in it, and its cost before this sweep."""

    estimate: Estimate
    search: Search
    swapped: bool
    cost: float = 0.0


def track(
    sweep: Sweep,
    unknowns: Unknowns,
    memory: Memory | None,
    *,
    last: CouplingMatrix | None = None,
    every_solution: bool = False,
) -> Tracked:
    """The state of the unit in a sweep. Without a memory, a `last` matrix may still choose the solution."""
    memory = memory if memory and memory.unknowns.is_like(unknowns) else None
    tracker = _Tracker(Measurement.of(sweep), unknowns, memory.burst if memory else 0.0)
    options = tracker.later(memory) if memory else []
    afresh = not (options and options[0].search.is_sound(options[0].estimate))
    if not afresh and options[0].estimate.surprises > 1 and options[0].search.is_whole(options[0].estimate):
        afresh = bool(others := tracker.reconsidered(options[0]))
        options = others or options
    elif afresh and not (not options or options[0].search.transmits or lost_ports(options[0].estimate)):
        afresh = False
    elif afresh:
        first = tracker.first(last, every_solution)
        afresh = not options or _is_better_afresh(first[0], options[0])
        options = first if afresh else options
    best, kept = options[0], _distinct(options, np.inf if every_solution else _RULED_OUT)
    is_sound, ports = best.search.is_sound(best.estimate), set(best.estimate.model.samples.reflections)
    bursts = [best.estimate.burst] * is_sound + ([memory.burst] if memory and memory.burst else [])
    return Tracked(
        tracker.data(best.swapped),
        tuple(x.estimate for x in kept),
        Memory(
            unknowns,
            tuple(_belief(x) for x in kept),
            tuple(sorted(ports.union(memory.ports if memory and not afresh else ()))),
            min(bursts, default=0.0),
            best.swapped,
            np.zeros((0, len(unknowns.entries))),
        ),
        rms(best.search.noise),
        afresh and memory is not None,
    )


@dataclass(frozen=True, eq=False)
class _Tracker:
    measured: Measurement
    unknowns: Unknowns
    usual: float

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
        target, room = self.unknowns.target, REACH - 1 + 3 * np.asarray(doubts)
        low, high = min(-REACH, (-offsets - room).min()), max(REACH, (room - offsets).max())
        reach = max(low, -FARTHEST), min(high, FARTHEST)
        samples = window(self.data(swapped), target.band, target.order, reach)
        most = max(_POINTS_PER_RESONATOR * target.order, _LEAST_POINTS)
        return Search(UnitModel(samples.thinned(most), self.unknowns), self.usual)

    def first(self, last: CouplingMatrix | None, every_solution: bool) -> list[_Option]:
        """The fits with nothing known but the target, the likeliest first."""
        search, prior, estimate = self._from_nothing(swapped=False)
        if not search.is_sound(estimate):
            estimate = self._or_extracted(search, prior, estimate)
        found = _Option(estimate, search, False)
        if not (search.is_sound(estimate) or self.unknowns.mirror):
            other, other_prior, turned = self._from_nothing(swapped=True)
            if other.is_whole(turned):
                found, prior = _Option(turned, other, True, _SWAP_COST), other_prior
        options = self._with_solutions(found, prior, every=every_solution or last is not None)
        if last is None:
            return options
        # The last matrix says which solution was followed, but not how surely, so the rivals keep their odds.
        apart = [distance(self.unknowns.unpack(x.estimate.x).values, last.values) for x in options]
        nearest = options.pop(int(np.argmin(apart)))
        rivals = (x._replace(cost=max(x.cost - nearest.cost, 0)) for x in options)
        return [nearest._replace(cost=0.0), *rivals]

    def _from_nothing(self, swapped: bool) -> tuple[Search, Expectation, Estimate]:
        whole = self.search(swapped, np.array([-FARTHEST, FARTHEST]))
        ends = scan_ends(whole.model)
        search = whole if ends.apart else self.search(swapped, ends.detuning, abs(ends.detuning).max() / 6)
        if search.model.samples.span != whole.model.samples.span:
            ends = scan_ends(search.model)
        prior, estimate = search.from_ends(ends)
        failed = list[tuple[int, float]]()
        while (ports := lost_ports(estimate)) and len(failed) < _DELAY_TRIES:
            failed += [(port, ends.extensions[port, SLOPE]) for port in ports]
            trial = search.from_ends(ends := scan_ends(search.model, failed))
            prior, estimate = min((prior, estimate), trial, key=lambda pair: pair[1].roughness)
        wider = self.search(swapped, estimate.offsets, 4 * estimate.doubts)
        if not search.is_whole(estimate) and np.ptp(wider.model.samples.span) > np.ptp(
            search.model.samples.span
        ):
            search, estimate = wider, wider.fit(prior, estimate.x, estimate.doubts)
        return search, prior, search.repaired(estimate, prior, _FIRST_TRIES // (1 + swapped))

    def _with_solutions(
        self, found: _Option, prior: Expectation, *, every: bool = False, turned: bool = True
    ) -> list[_Option]:
        """A first sweep's fit among the others that have its response, with either order of the ports."""
        search, state = found.search, self.unknowns.unpack(found.estimate.x)
        if not search.is_whole(found.estimate):
            return [found]
        within, every = search.cost(prior, state) + _UNLIKELY, every or found.estimate.reverses
        others = search.solutions(prior, state, within=np.inf if every else within, own=False)
        options = [found, *(found._replace(estimate=x) for x in others)]
        if turned and not (self.unknowns.is_symmetric or found.swapped):
            least = min(search.cost(prior, self.unknowns.unpack(x.estimate.x)) for x in options)
            model = replace(search.model, samples=_turned(search.model.samples))
            other = replace(search, model=model)
            others = other.solutions(prior, state.reversed(), within=least, own=True)
            options += (_Option(x, other, True, _SWAP_COST) for x in others)
        return _ranked(options)

    def _or_extracted(self, search: Search, prior: Expectation, estimate: Estimate) -> Estimate:
        """The better of a fit and that from `extract`, whose search starts from the sweep's poles."""
        through, unknowns = search.model.samples.through, self.unknowns
        if through is not None and abs(through).max() > _PASSING:
            with suppress(InputError):
                found = extract(self.measured.sweep, start=unknowns.target, topology=unknowns.topology)
                trial = search.from_state(prior, found._fits.fit.state)
                return min(estimate, trial, key=lambda x: x.roughness)
        return estimate

    def later(self, memory: Memory) -> list[_Option]:
        """The fits that start from each belief, the likeliest first."""
        options = [self._later(memory, belief, memory.swapped) for belief in memory.beliefs]
        best = _ranked(options)[0]
        if lost_ports(best.estimate):  # The cables have been changed, or exchanged.
            anew = replace(memory, ports=())
            for swapped in (memory.swapped, not memory.swapped):
                belief = memory.beliefs[0]._replace(cost=_SWAP_COST * (swapped != memory.swapped))
                options.append(self._later(anew, belief, swapped, quick=True))
        elif best.estimate.surprises or not best.search.is_sound(best.estimate):
            options += self._turned_round(memory, best)
        best = _ranked(options)[0]
        if memory.beliefs[0].rough or best.estimate.surprises:
            options += self._with_solutions(best, best.estimate.prior, turned=False)
        return _ranked(options)

    def reconsidered(self, followed: _Option) -> list[_Option]:
        """The fits as of a first sweep, if they clearly prefer another solution to the one that was followed."""
        search, state = followed.search, self.unknowns.unpack(followed.estimate.x)
        detuning = np.median(followed.estimate.offsets - self.unknowns.nominal[self.unknowns.resonators])
        prior = self.unknowns.arriving(np.full(state.order, detuning), state.extensions)
        others = search.solutions(prior, state, within=search.cost(prior, state) - _RULED_OUT, own=False)
        options = [followed._replace(estimate=x, cost=0.0) for x in others if search.is_whole(x)]
        return _ranked(options) if options else []

    def _later(self, memory: Memory, belief: Belief, swapped: bool, *, quick: bool = False) -> _Option:
        """The fit for the advised steps; or else for fewer or more of them; or else for any moves."""
        unknowns, order = self.unknowns, self.unknowns.target.order
        made = np.array([*accumulate(memory.steps, initial=np.zeros(len(unknowns.entries)))])
        doubts = np.sqrt(belief.covariance.diagonal()[unknowns.resonators])
        search = self.search(swapped, belief.x[unknowns.resonators] + made[[0, -1], :order], doubts)
        belief = self._with_new_ports(belief, memory, search)
        options = list[_Option]()
        for prior in self._priors(search, belief, made):
            options.append(_Option(estimate := search.fit(prior), search, swapped, belief.cost))
            if search.is_clean(estimate) and not estimate.surprises:
                break
        best = _ranked(options)[0]
        estimate = best.estimate
        if not (quick or lost_ports(estimate)):
            if not (
                search.explains(estimate) or belief.rough
            ):  # What is remembered of the couplings is wrong.
                *_, prior = self._priors(search, belief._replace(rough=True), made)
                estimate = min(estimate, search.fit(prior, estimate.x, estimate.blur), key=lambda x: x.cost)
            estimate = search.repaired(
                estimate, prior, _LATER_TRIES if belief.rough or not search.is_whole(estimate) else 0
            )
        return best._replace(estimate=estimate, cost=belief.cost)

    def _priors(self, search: Search, belief: Belief, made: Array) -> Iterator[Expectation]:
        """The priors for the likeliest numbers of steps made, and last that for any moves."""
        unknowns, model = self.unknowns, search.model
        misses = []
        for moves in made:
            x = belief.x.copy()
            x[unknowns.screws] += moves
            x[unknowns.dampings] += unknowns.hand(moves)[: unknowns.target.order] / 2
            misses.append(rms(model.error(x)))
        # People make the first step, or all, or none. Some other number must fit clearly better.
        usual = np.isin(np.arange(len(made)), [0, 1, len(made) - 1])
        ranks = np.argsort(np.where(usual, 1, 1.3) * misses, kind="stable")
        others = [
            k for k in ranks[1:] if usual[k] and misses[k] < 1.3 * misses[ranks[0]] + 2 * search.noise.max()
        ]
        priors = [unknowns.after(belief, made[k]) for k in (ranks[0], *others[:1])]
        yield from priors
        variances = priors[0].variances.copy()
        any_move = np.where(np.arange(made.shape[1]) < unknowns.target.order, *_ANY_MOVE)
        variances[unknowns.screws] += (any_move * min(4 * min(misses), 1)) ** 2 + made[-1] ** 2 / 4
        yield replace(priors[0], variances=variances)

    def _with_new_ports(self, belief: Belief, memory: Memory, search: Search) -> Belief:
        """The belief, with the extension of any port whose reflection is seen for the first time."""
        new = [port for port in search.model.samples.reflections if port not in memory.ports]
        return self.unknowns.with_ports(belief, new, scan_ends(search.model).extensions) if new else belief

    def _turned_round(self, memory: Memory, best: _Option) -> Iterator[_Option]:
        """The fit for ports that have been swapped all along, so that the mirror images of the screws moved."""
        unknowns, belief = self.unknowns, memory.beliefs[0]
        if unknowns.mirror is None or not len(memory.steps):
            return
        order, signs = unknowns.mirror
        covariance = belief.covariance[np.ix_(order, order)] * np.outer(signs, signs)
        turned = belief._replace(x=belief.x[order] * signs, covariance=covariance)
        moved = (best.estimate.x[order] * signs - turned.x)[unknowns.screws]
        own, made = (best.estimate.x - belief.x)[unknowns.screws], np.cumsum(memory.steps, axis=0)
        if np.linalg.norm(moved - made, axis=1).min() < np.linalg.norm(own - made, axis=1).min() / 2:
            seen = replace(memory, ports=tuple(1 - port for port in memory.ports))
            yield self._later(seen, turned._replace(cost=_SWAP_COST), not memory.swapped, quick=True)


def _is_better_afresh(first: _Option, later: _Option) -> bool:
    """Whether to drop the memory: for an ordinary filter that explains the sweep, or if the ends are lost."""
    if first.search.is_sound(first.estimate) and not first.estimate.surprises:
        return True
    errors = [np.median(abs(x.estimate.error), axis=1).max() for x in (first, later)]
    return bool(errors[1] > _LOST * errors[0] + _LOST_ERROR) or (
        first.search.is_whole(first.estimate) and first.search.transmits
    )


def _turned(samples: FilterSamples) -> FilterSamples:
    """The samples with the two ports exchanged."""
    entries = [(1 - j, 1 - i) for i, j in samples.entries]
    order = np.argsort([ALL_ENTRIES.index(entry) for entry in entries])
    turned = tuple(entries[k] for k in order)
    return replace(samples, entries=turned, values=samples.values[order], weights=samples.weights[order])


def _ranked(options: Sequence[_Option]) -> list[_Option]:
    """The fits that are as good as the best, by their evidence, each with the cost by which it trails.

    No screw reverses a coupling, so a fit that needs that counts only if all do.
    """
    least = min(x.estimate.roughness for x in options)
    good = [x for x in options if x.estimate.roughness <= least + _AS_SMOOTH]
    good = [x for x in good if not x.estimate.reverses] or good
    costs = [x.cost + x.estimate.cost for x in good]
    ranked = (x._replace(cost=cost - min(costs)) for x, cost in zip(good, costs, strict=True))
    return sorted(ranked, key=lambda x: x.cost)


def _distinct(options: Sequence[_Option], most: float) -> list[_Option]:
    """The likeliest option, and the rivals that differ from it and trail it by no more than a cost."""
    kept, screws = [options[0]], options[0].estimate.model.unknowns.screws
    for option in options[1:]:
        apart = (abs(option.estimate.x - x.estimate.x)[screws].max() for x in kept)
        if option.swapped == kept[0].swapped and option.cost <= most and min(apart) > 5 * ALIKE:
            kept.append(option)
    return kept if np.isinf(most) else kept[: 1 + _RIVALS]


def _belief(option: _Option) -> Belief:
    """A fit's posterior, with the doubt that a blur or an unexplained resonance adds."""
    estimate, unknowns, prior = option.estimate, option.estimate.model.unknowns, option.estimate.prior
    x, covariance, own = estimate.x.copy(), estimate.covariance.copy(), (unknowns.resonators,) * 2
    misplaced = np.hypot(_MISPLACED[0] * estimate.offsets, _MISPLACED[1])
    before = np.sqrt(prior.shared[own] + prior.usual[unknowns.resonators])
    doubts = np.minimum(estimate.doubts, np.maximum(before, misplaced))
    # In a sound fit, a resonator that is in focus and yet damped is lossy.
    is_sound, blurred = option.search.is_sound(estimate), estimate.standard_errors > IN_FOCUS
    if not is_sound:
        # The fit pushes a resonator that it cannot place out of the way, so what was expected of it is better.
        strayed = behind(estimate) & (abs(estimate.offsets - prior.mean[unknowns.resonators]) > before)
        lost = unknowns.resonators[strayed | (estimate.doubts > 2 * _MISPLACED[1])]
        x[lost], blurred = prior.mean[lost], np.full(len(doubts), True)
        doubts = np.maximum(
            doubts, np.where(strayed, np.maximum(before, misplaced), misplaced) * behind(estimate)
        )
    x[unknowns.dampings[blurred]] = x[unknowns.dampings].min()
    covariance[own] = np.maximum(covariance[own], doubts**2 * blurred)
    far = np.hypot(estimate.offsets, doubts) > np.where(blurred, OUTSIDE, 2 * OUTSIDE)
    return Belief(x, covariance, option.cost, rough=not is_sound or bool(far.any()))
