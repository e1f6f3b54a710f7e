"""Following one unit from sweep to sweep.

Each sweep's posterior is the next one's prior, as in a Kalman filter. Between two sweeps few screws move, and
most likely those that were advised. That is what tells one resonator from another, and the physical solution
of a topology from those that only have the same response. It is never assumed against the data: each way in
which the screws may have moved is fitted until one explains the sweep, and a sweep that none explains is
taken as a first one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, product

import numpy as np

from synth.coupling.equivalents import ALIKE
from synth.coupling.matrix import CouplingMatrix, standard_errors
from synth.data.arrays import Array, decibels, rms
from synth.data.errors import refusal
from synth.data.sweep import Sweep
from synth.estimation.expectation import Expectation
from synth.extraction.measurement import Measurement
from synth.extraction.state import THROUGH
from synth.tuning.candidates import SWAP_COST, Bench, Candidate, ranked
from synth.tuning.ends import scan_ends
from synth.tuning.fitting import with_signs_of
from synth.tuning.focusing import IN_FOCUS, OUTSIDE, Estimate
from synth.tuning.search import Search
from synth.tuning.unit import Belief, Unknowns

_RULED_OUT = 2 * np.log(1000)  # A rival is followed until the odds against it are 1,000 to 1.
_RIVALS, _DISTINCT = 2, 5 * ALIKE  # The most other solutions that are followed, and how far they lie apart.
_LEAST_PEAK = 0.06  # No filter is tuned behind more than 12 dB of attenuation.
_TRIES = 6  # Of `Search.repaired`.
_CLEARLY = (
    1.3  # A number of steps that misses the sweep by this factor more than another is not the one made.
)
_ANY_MOVE = 0.5, 0.05  # How far any resonator, and any coupling, is first allowed to move by surprise.
_TURNED_ROUND = 3.0  # Swapped ports must match the advised moves so many times as closely.
_RECEDED = 1.1  # A hidden resonator that seems so many times as far off as it did has moved away.
_MISPLACED = 0.2, 0.7  # The doubt of a resonator behind an unexplained resonance: a share, and an amount.


@dataclass(frozen=True, eq=False)
class Memory:
    """What the sweeps so far have established: the likeliest belief first, then its rivals.

    They are laid out by `unknowns`. `ports` are those whose reflections have been seen, and `burst` is the
    least error that a sweep has left. `steps` holds the advised changes of the entries, as (step, entry).
    """

    unknowns: Unknowns
    beliefs: tuple[Belief, ...]
    ports: tuple[int, ...]
    burst: float
    swapped: bool
    steps: Array


@dataclass(frozen=True, eq=False)
class Tracked:
    """A sweep's likeliest fit, the search that made it, and the memory that it leaves.

    `data` has the filter's own order of ports. `afresh` says that an earlier memory was dropped, and
    `maybe_swapped` that the sweep suits the target better with its ports exchanged, though not surely so.
    """

    data: Measurement
    estimate: Estimate
    memory: Memory
    search: Search
    afresh: bool
    maybe_swapped: bool


def track(
    sweep: Sweep,
    unknowns: Unknowns,
    memory: Memory | None = None,
    *,
    last: CouplingMatrix | None = None,
) -> Tracked:
    """The state of the unit in a sweep. Without a memory, it is expected to be like any `last` matrix."""
    memory = memory if memory and memory.unknowns.is_like(unknowns) else None
    bench = Bench(Measurement.of(sweep), unknowns, memory.burst if memory else 0.0)
    if bench.measured.entries == (THROUGH,):
        cause = "no reflection of the filter was measured, and S21 alone does not show which resonator is off"
        raise refusal("no-reflection", cause, "Measure S11 too, at the filter's own port.", path=sweep.source)
    if (peak := float(abs(sweep.s).max())) < _LEAST_PEAK:
        cause = (
            "all traces are below {level_db:.0f} dB, as for a load; a filter would reflect outside its band"
        )
        raise refusal(
            "sweep-of-a-load", cause, "Check the connections.", level_db=decibels(peak), path=sweep.source
        )
    if memory is None:
        afresh, found = (
            False,
            bench.first(_known_values(last, unknowns.target) if last else None),
        )
    else:
        found = _followed(bench, memory)
        others = _as_first(bench, found[0])
        afresh, found = bool(others), others or found
    best = found[0]
    ports = {*best.estimate.model.samples.reflections, *(memory.ports if memory and not afresh else ())}
    bursts = [best.estimate.burst * best.search.is_sound(best.estimate), bench.usual]
    beliefs = tuple(_belief(x, x.cost - best.cost) for x in _distinct(found))
    if memory and not afresh and len(memory.steps):
        beliefs = (_turned_back(beliefs[0], memory, best.estimate), *beliefs[1:])
    no_steps = np.zeros((0, len(unknowns.entries)))
    return Tracked(
        bench.data(best.swapped),
        best.estimate,
        Memory(
            unknowns, beliefs, tuple(ports), min(filter(None, bursts), default=0.0), best.swapped, no_steps
        ),
        best.search,
        afresh,
        best.maybe_swapped,
    )


def _known_values(matrix: CouplingMatrix, target: CouplingMatrix) -> Array:
    return np.where(np.isinf(standard_errors(matrix)), target.values, with_signs_of(matrix, target).values)


def _followed(bench: Bench, memory: Memory) -> list[Candidate]:
    """The candidates that start from each belief, the likeliest first."""
    found = [_from_belief(bench, memory, belief, memory.swapped) for belief in memory.beliefs]
    best = ranked(found)[0]
    if best.estimate.lost_ports:  # The cables have been changed, or exchanged.
        for swapped in (memory.swapped, not memory.swapped):
            belief = memory.beliefs[0]._replace(cost=SWAP_COST * (swapped != memory.swapped))
            found.append(_from_belief(bench, replace(memory, ports=()), belief, swapped, repair=False))
    elif best.estimate.surprises and (turned := _turned_round(bench, memory, best.estimate)):
        found = [turned]
    best = ranked(found)[0]
    if memory.beliefs[0].rough or best.estimate.surprises:
        found = [*(x for x in found if x is not best), *bench.solutions(best, best.estimate.prior)]
    return ranked(found)


def _as_first(bench: Bench, followed: Candidate) -> list[Candidate]:
    """The candidates of a first sweep, if they are clearly better than the one that the memory leads to."""
    search, estimate, unknowns = followed.search, followed.estimate, bench.unknowns
    if search.is_whole(estimate) and estimate.surprises > 1:  # It may have followed the wrong solution.
        detuning = np.median(estimate.offsets - unknowns.nominal[unknowns.resonators])
        prior = unknowns.arriving(float(detuning), estimate.state.extensions)
        within = search.cost(prior, estimate.state) - _RULED_OUT
        others = search.solutions(prior, estimate.state, within=within, own=False)
        found = [Candidate(x, search, followed.swapped) for x in others if search.is_whole(x)]
        return found and ranked(found)
    # While it transmits nothing, a fit with no memory is the likelier one to be wrong.
    if search.explains(estimate) or not (search.transmits or estimate.lost_ports):
        return []
    found = bench.first(None)
    first = found[0].estimate
    return (
        found if found[0].search.is_sound(first) or len(first.lost_ports) < len(estimate.lost_ports) else []
    )


def _from_belief(
    bench: Bench, memory: Memory, belief: Belief, swapped: bool, repair: bool = True
) -> Candidate:
    """The fit for the advised steps; or else for fewer or more of them; or else for any moves."""
    unknowns, order = bench.unknowns, bench.unknowns.target.order
    made = np.array([*accumulate(memory.steps, initial=np.zeros(len(unknowns.entries)))])
    doubts = np.sqrt(belief.covariance.diagonal()[unknowns.resonators])
    search = bench.search(swapped, belief.x[unknowns.resonators] + made[[0, -1], :order], doubts)
    if new := [port for port in search.model.samples.reflections if port not in memory.ports]:
        belief = unknowns.with_ports(belief, new, scan_ends(search.model).extensions)
    found = []
    for prior in _priors(search, belief, made):
        found.append(Candidate(estimate := search.fit(prior), search, swapped, belief.cost))
        if search.is_clean(estimate) and not estimate.surprises:
            break
    estimate = ranked(found)[0].estimate
    if repair and not estimate.lost_ports and not search.is_whole(estimate):
        if not (search.explains(estimate) or belief.rough):  # What is remembered of the couplings is wrong.
            *_, prior = _priors(search, belief._replace(rough=True), made)
            trial = search.fit(prior, estimate.x, estimate.blur)
            estimate = min(estimate, trial, key=lambda each: each.cost)
        estimate = search.repaired(estimate, prior, _TRIES)
        if not search.explains(estimate):
            estimate = bench.or_extracted(search, prior, estimate, swapped)
    return Candidate(estimate, search, swapped, belief.cost)


def _priors(search: Search, belief: Belief, made: Array) -> Iterator[Expectation]:
    """The priors for the likeliest numbers of steps `made`, and last that for any moves."""
    unknowns, order, misses = search.model.unknowns, search.model.unknowns.target.order, []
    for moves in made:
        x = belief.x.copy()
        x[unknowns.screws] += moves
        x[unknowns.dampings] += unknowns.hand(moves)[:order] / 2
        misses.append(rms(search.model.error(x)))
    # People make the first step, or all, or none.
    usual = np.isin(np.arange(len(made)), [0, 1, len(made) - 1])
    best, *others = np.argsort(np.where(usual, 1, _CLEARLY) * misses, kind="stable")
    yield (prior := unknowns.after(belief, made[best]))
    close = [k for k in others if usual[k] and misses[k] < _CLEARLY * misses[best] + 2 * search.noise.max()]
    yield from (unknowns.after(belief, made[k]) for k in close[:1])
    variances, any_move = prior.variances.copy(), np.where(np.arange(made.shape[1]) < order, *_ANY_MOVE)
    variances[unknowns.screws] += (any_move * min(4 * min(misses), 1)) ** 2 + made[-1] ** 2 / 4
    yield replace(prior, variances=variances)


def _turned_round(bench: Bench, memory: Memory, found: Estimate) -> Candidate | None:
    """The fit for ports that were swapped all along, if only then it was the advised screws that moved."""
    unknowns, made = bench.unknowns, np.cumsum(memory.steps, axis=0)
    belief = min(memory.beliefs, key=lambda each: np.linalg.norm((found.x - each.x)[unknowns.screws]))

    def miss(before: Array, after: Array) -> float:
        return np.linalg.norm((after - before)[unknowns.screws] - made, axis=1).min(initial=np.inf)

    turned = (
        [unknowns.signed(x) for x in unknowns.equivalents(unknowns.unpack(each).reversed())]
        for each in (belief.x, found.x)
    )
    before, after = min(product(*turned), key=lambda pair: miss(*pair))
    # The advised steps may have been made in any order, and one may well be the mirror image of another.
    moved = (found.x - belief.x)[unknowns.screws]
    unadvised = np.linalg.norm(np.minimum(abs(moved), abs(moved - memory.steps.sum(axis=0))))
    if not _TURNED_ROUND * miss(before, after) < unadvised:
        return None
    covariance = np.zeros(belief.covariance.shape)
    covariance[unknowns.resonators, unknowns.resonators] = belief.covariance.diagonal()[
        unknowns.resonators[::-1]
    ]
    seen = replace(memory, ports=tuple(1 - port for port in memory.ports))
    other = _from_belief(bench, seen, Belief(before, covariance, rough=True), not memory.swapped)
    return other if other.search.explains(other.estimate) and not other.estimate.surprises else None


def _distinct(found: Sequence[Candidate]) -> list[Candidate]:
    """The likeliest candidate and a few that differ from it and are not ruled out."""
    kept, screws = [found[0]], found[0].estimate.model.unknowns.screws
    whole = found[0].search.is_whole(found[0].estimate)
    for each in found[1:]:
        apart = min(abs(each.estimate.x - x.estimate.x)[screws].max() for x in kept)
        likely = each.cost - kept[0].cost < _RULED_OUT and len(kept) <= _RIVALS
        if each.swapped == kept[0].swapped and likely and apart > (ALIKE if whole else _DISTINCT):
            kept.append(each)
    return kept


def _turned_back(belief: Belief, memory: Memory, estimate: Estimate) -> Belief:
    """The belief, with a hidden resonator on the other side of the band if its step took it away."""
    resonators, x = estimate.model.unknowns.resonators, belief.x.copy()
    before, step = memory.beliefs[0].x[resonators], memory.steps[0, : len(resonators)]
    receded = estimate.frontier & (step * before < 0) & (x[resonators] * before > _RECEDED * before**2)
    x[resonators[receded]] = (step - before)[receded]
    return belief._replace(x=x)


def _belief(found: Candidate, cost: float) -> Belief:
    """A fit's posterior, with the doubt that a blur or an unexplained resonance adds."""
    estimate, unknowns, prior = found.estimate, found.estimate.model.unknowns, found.estimate.prior
    x, covariance, own = estimate.x.copy(), estimate.covariance.copy(), (unknowns.resonators,) * 2
    misplaced = np.hypot(_MISPLACED[0] * estimate.offsets, _MISPLACED[1])
    before = np.sqrt(prior.shared[own] + prior.usual[unknowns.resonators])
    doubts = np.minimum(estimate.doubts, np.maximum(before, misplaced))
    # In a sound fit, a resonator that is in focus and yet damped is lossy.
    is_sound, blurred = found.search.is_sound(estimate), estimate.standard_errors > IN_FOCUS
    if not is_sound:
        # The fit pushes a resonator that it cannot place out of the way, so what was expected is better.
        strayed = (estimate.depths.min(axis=0) > 1) & (
            abs(estimate.offsets - prior.mean[unknowns.resonators]) > before
        )
        lost = unknowns.resonators[strayed | (estimate.doubts > 2 * _MISPLACED[1])]
        x[lost], blurred = prior.mean[lost], np.full(len(doubts), True)
        doubts = np.maximum(doubts, np.maximum(before * strayed, misplaced) * (estimate.behind() | strayed))
    x[unknowns.dampings[blurred]] = x[unknowns.dampings].min()
    covariance[own] = np.maximum(covariance[own], doubts**2 * blurred)
    far = np.hypot(estimate.offsets, doubts) > np.where(blurred, OUTSIDE, 2 * OUTSIDE)
    return Belief(x, covariance, cost, rough=not is_sound or bool(far.any()))
