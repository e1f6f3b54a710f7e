"""From the nominal values to the fits that may explain a sweep.

Least squares from the nominal values is enough for most filters. But a resonator that is several bandwidths
off has no slope towards its place, and a part may be ten times its value. So each value is also scanned over
a wide range, and the most promising are fitted. A part with one stamp needs no further solution for that: by
Sherman and Morrison's formula, S is a bilinear function of its admittance.

With the wrong part put right, the same scan finds other explanations far from the first: a resonator that is
off the other way, or the mirror image in a symmetric filter of which only the transmission was measured.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.progress import Progress
from synth.estimation.port_extension import delay_spectrum
from synth.estimation.thinning import informative_samples
from synth.estimation.weighting import with_samples
from synth.refining.faults import Explanation, distinct
from synth.refining.model import Bench, BenchFit, data_check, refitted

_POINTS, _LEAST_POINTS = 4, 200  # Of the search: so many for each unknown value, and at least so many.
_SCAN_POINTS = 80
# Trial changes of an unknown, in units of a wrong part's spread: from 1 % in fine steps, to a factor of 20.
_STEPS = 0.1 * np.sinh(np.linspace(0.2, 4.8, 24))
_SLOPES = np.linspace(-3, 3, 13)  # Phase slopes that a trial may differ by, since its cables are not known.
_STARTS = 4  # Of each scan, so many trials are fitted.
_PROGRESS = 0.7  # Scans go on while each leaves less than this share of the error.
_STAND_IN = 0.4  # A part may stand in for a wrong one if it leaves this share of its effect.
_ALIKE = 1.3  # Fits whose errors are within this factor may be equally good.
_REPLACED = 2  # Stand-ins are sought for so many of the wrong parts.
_REPEATS, _SAME = 3, 0.05  # Restarts end when so many in a row reach the best error, within this share.
_SCANS, _RESTARTS = 3, 12  # The most of each, which bounds the time to fail.


class _Trial(NamedTuple):
    """The circuit's `own` unknowns with some `changed`, and the share of the error that is `left`."""

    left: float
    own: Array
    changed: Array


def explanations(model: Bench, limit: float, progress: Progress) -> list[Explanation]:
    """The best fits, on some of the samples. The search goes on until one is well within `limit`."""
    usual, samples = model.parts.schematic.usual, model.samples
    chosen = informative_samples(abs(samples.values.T), max(_POINTS * len(usual), _LEAST_POINTS))
    search = _Search(replace(model, samples=samples.take(chosen)), limit, progress)
    typical, random = model.parts.table[0], np.random.default_rng(0)
    search.attempt(typical)
    if not search.is_done():
        for trial in _scan(search.model.aligned(typical), search.is_blind or not search.is_good())[:_STARTS]:
            if not search.is_done():
                search.attempt(trial.own, trial.changed)
    search.improve()
    repeats = 0
    for _ in range(_RESTARTS):
        if search.is_good() or repeats == _REPEATS:
            break
        before = search.best.fit.rms
        reached = search.attempt(np.r_[random.normal(0, usual), typical[len(usual) :]])
        repeats = repeats + 1 if abs(np.log(reached / before)) < _SAME else 0
        if search.best.fit.rms < _PROGRESS * before:
            search.improve()
    return search.found


def simpler(board: Explanation) -> list[Explanation]:
    """Fits with strays that start afresh from one wrong part.

    Without strays, a search may bend many parts to imitate them, and adding them does not bend those back.
    """
    model, typical = board.fit.model, board.fit.model.parts.table[0]
    bare = replace(model, parts=replace(model.parts, strays=False), mismatched=False)
    trials = _scan(bare.aligned(bare.parts.table[0]), False)[: _STARTS // 2]
    starts = ((model.aligned(np.r_[x.own, typical[len(x.own) :]]), x.changed) for x in trials)
    return [Explanation(refitted(start, wrong, near=False), wrong).settled() for start, wrong in starts]


class _Search:
    """The explanations that fit about as well as any so far, the likeliest first."""

    def __init__(self, model: Bench, limit: float, progress: Progress) -> None:
        self.model, self.limit, self.progress, self.count = model, limit, progress, 0
        self.found: list[Explanation] = []
        # Many circuits share one transmission, since it does not tell on which side each reflection zero is.
        self.is_blind = not any(row == column for row, column in model.samples.entries)

    @property
    def best(self) -> Explanation:
        return self.found[0]

    def is_done(self) -> bool:
        """Whether no fit could be nearer, and none that is as near could be much simpler."""
        return self.best.fit.misfit.at_noise and self.best.wrong.sum() <= 1 - self.is_blind

    def is_good(self) -> bool:
        """Whether what is left may be strays and mismatch."""
        return data_check(self.best.fit, self.limit / 3).passed

    def attempt(self, own: Array, wrong: Array | None = None) -> float:
        """Fit from the circuit's own unknowns, with any part free to be wrong, and give the rms error.

        Once the sweep is explained, only a simpler explanation is of use, so only the `wrong` parts are free.
        """
        if wrong is None or not self.best.fit.misfit.at_noise:
            wrong = np.ones(self.model.parts.schematic.count, bool)
        fit = refitted(self.model.aligned(own.clip(*self.model.parts.table[2:])), wrong, near=False)
        self.count += 1
        self.progress(self.count, None)
        if not self.found or fit.rms < _ALIKE * self.best.fit.rms:
            pool = [*self.found, Explanation(fit, wrong).settled()]
            least = min(each.fit.rms for each in pool)
            self.found = [x for x, _ in distinct([x for x in pool if x.fit.rms <= _ALIKE * least])]
        return fit.rms

    def improve(self) -> None:
        """Try other parts in the place of the worst ones, and further wrong parts, while that gains much."""
        for _ in range(_SCANS):
            before = self.best
            wrong = np.flatnonzero(before.wrong)
            for worst in wrong[np.argsort(-before.linear.suspicion()[wrong])[:_REPLACED]]:
                self._replace(before, worst)
            for trial in [] if self.is_good() else _scan(self.best.fit, True)[: _STARTS // 2]:
                self.attempt(trial.own)
            if self.best.fit.rms > _PROGRESS * before.fit.rms:
                return

    def _replace(self, best: Explanation, worst: int) -> None:
        x, others = best.fit.x.copy(), best.wrong & (np.arange(len(best.wrong)) != worst)
        x[worst] = 0
        trials = _scan(replace(best.fit, x=x, known_residual=None), self.is_blind)
        fresh = [
            each for each in trials if each.left < _STAND_IN and each.own[worst] * best.fit.x[worst] <= 0
        ]
        for trial in fresh[:_STARTS]:
            self.attempt(trial.own, others | trial.changed)


def _scan(fit: BenchFit, thorough: bool) -> list[_Trial]:
    """The best rise and the best fall of each unknown alone, if they lower the error; the best first.

    A `thorough` scan solves the circuit for the unknowns of several stamps, and for all resonances at once.
    """
    samples = replace(fit.model.samples, emphasis=None, smooth=None)
    fit = with_samples(fit, samples.take(informative_samples(abs(samples.values.T), _SCAN_POINTS)))
    model, (own, terms) = fit.model, fit.model.split(fit.x)
    samples, schematic, response = model.samples, model.parts.schematic, model.response(own)
    data, s = samples.values / model.gains(terms), samples.pick(response.solved.s)
    sensitivities = response.solved.sensitivities(samples.row, samples.column)
    impedances, found, now = response.solved.impedances(), [], _errors(model, data, s[None])[0]
    for direction in _directions(model):
        changes = schematic.mixing @ direction
        moved = set(np.flatnonzero(changes).tolist())
        touched = [k for k, stamp in enumerate(response.stamps) if not moved.isdisjoint(stamp.slopes)]
        steps = _STEPS if len(touched) == 1 or np.count_nonzero(direction) > 1 else _STEPS[1::3]
        steps = np.r_[steps, -steps]
        trials = np.tile(own, (len(steps), 1))
        trials[:, : len(direction)] += np.outer(steps, direction)
        trials = trials.clip(*model.parts.table[2:])
        if len(touched) == 1:
            [k], [place] = touched, moved
            power = changes[place] * (1 if schematic.values[place].kind == "C" else -1)
            change = np.expm1(power * steps)[:, None] * response.stamps[k].weight
            responses = s + (change / (1 + change * impedances[k]))[:, None] * sensitivities[k]
        elif thorough:
            responses = np.array([samples.pick(model.response(x).solved.s) for x in trials])
        else:
            continue
        for left, xs in zip(
            np.split(_errors(model, data, responses) / now, 2), np.split(trials, 2), strict=True
        ):
            found.append(_Trial(float(left.min()), xs[left.argmin()], direction != 0))
    return sorted((trial for trial in found if trial.left < 1), key=lambda trial: trial.left)


def _directions(model: Bench) -> list[Array]:
    """Each unknown by itself; then all crystals' resonances, or else all capacitors, together."""
    schematic = model.parts.schematic
    capacitors = [k for k, value in enumerate(schematic.values) if value.kind == "C"]
    tuning = [crystal.capacitor for crystal in schematic.crystals] or capacitors
    together = np.isin(np.arange(schematic.count), schematic.owner[tuning])
    return [*np.diag(schematic.wrong), *[together * schematic.wrong] * int(together.sum() > 1)]


def _errors(model: Bench, data: Array, responses: Array) -> Array:
    """The error of each response, given as (trial, entry, frequency), with any phase and some delay."""
    responses, slopes = np.nan_to_num(responses), _SLOPES if model.extended else np.zeros(1)
    overlap = sum(
        abs(delay_spectrum(model.samples.position, values.conj(), slopes, responses[:, k].T)).max(axis=0)
        for k, values in enumerate(data)
    )
    return np.sqrt(((abs(responses) ** 2).sum(axis=(1, 2)) + (abs(data) ** 2).sum() - 2 * overlap).clip(0))
