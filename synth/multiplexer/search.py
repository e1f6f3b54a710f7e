"""The search for the right minimum, in stages: freeing everything at once ends in a false one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.data.progress import Progress, silent
from synth.multiplexer.fit import Fit, Stage
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import Evaluation, State
from synth.multiplexer.samples import Samples
from synth.multiplexer.starts import recentred, solved_junctions, turned

ATTEMPTS = 16  # Starts that are followed to the end, at most.
_COARSE, _FINE = 50, 120  # Frequencies in each channel's window, for the first stages and for the rest.
_STARS, _FOLLOWED = 4, 3  # Random starts in one round, and how many of a round go on.
_STIFF_STEPS = 8  # More would only bend the filters to make up for the constant junction.
_SAME = 1.06  # Two fits whose powers differ by a smaller factor have found one minimum.
_PLAUSIBLE = 0.008  # Built filters leave less rms error than this, beyond the noise, on an eased junction.
_CONVINCING = 5e-4  # And no false minimum has been seen to leave as little as this.
_JOLT = 0.2  # The spread of the offsets and cross couplings of a channel that begins afresh.


class Minimum(NamedTuple):
    """A minimum with a constant junction, and the same `eased` by a linear one if it is not at the noise."""

    stiff: Fit
    eased: Fit


def explore(
    state: State, samples: Samples, *, attempts: int = ATTEMPTS, progress: Progress = silent
) -> Minimum:
    """The best minimum, from as many starts as it takes to trust one.

    They are compared when eased: a constant junction may be too stiff to tell them apart, and one of a
    higher degree can make up for a false minimum.
    """
    coarse, fine = (samples.thinned(state.layout.bands, points) for points in (_COARSE, _FINE))
    random = np.random.default_rng(0)
    starts, found = _starts(state, coarse, random), list[Minimum]()
    for attempt in range(attempts):
        mending = attempt > _FOLLOWED and attempt % 3 > 0
        stiff = _developed(_mended(found[0].stiff, state, coarse, random) if mending else next(starts), fine)
        found.append(Minimum(stiff, stiff if stiff.at_noise else stiff.raised().refined(Stage.ALL)))
        found.sort(key=lambda minimum: minimum.eased.power)
        progress(attempt + 1, attempts)
        best = found[0].eased
        repeated = attempt >= _FOLLOWED and found[1].eased.power < _SAME * best.power
        if best.at_noise or best.excess < (_PLAUSIBLE if repeated else _CONVINCING):
            break
    return found[0]


def _starts(state: State, samples: Samples, random: np.random.Generator) -> Iterator[Fit]:
    """Fits of the junction alone: the likeliest, then rounds without end, the best of each round first."""
    if isinstance(state.junction, LosslessJunction):
        states = [*_ranked(solved_junctions(state, samples), samples)[:3], turned(state, samples, np.pi / 2)]
    else:
        states = _ranked((turned(state, samples, phase) for phase in np.arange(4) * np.pi / 4), samples)
    yield _junction_fit(states.pop(0), samples)
    while True:
        states += [turned(state, samples, random.uniform(0, np.pi, len(state.arms))) for _ in range(_STARS)]
        yield from sorted((_junction_fit(x, samples) for x in states), key=lambda fit: fit.power)[:_FOLLOWED]
        states = []


def _ranked(states: Iterable[State], samples: Samples) -> list[State]:
    """States that share their filters, the nearest to the samples first."""
    listed = list(states)
    fields = listed[0].fields(samples.frequency)
    return sorted(
        listed, key=lambda state: float(np.linalg.norm(Evaluation(state, samples, fields).residual))
    )


def _mended(fit: Fit, first: State, samples: Samples, random: np.random.Generator) -> Fit:
    """A new start that keeps what is right in a false minimum, and begins one poor channel afresh."""
    errors = fit.channel_errors() ** 4
    channel = random.choice(len(errors), p=errors / errors.sum())
    filters, feeds = list(fit.state.filters), fit.state.feeds.copy()
    pairs = first.layout.matrices[channel].pairs
    loose = (np.diff(pairs)[:, 0] != 1) & ~first.layout.plans[channel].hidden[tuple(pairs.T)]
    filters[channel], feeds[channel + 1] = first.filters[channel].copy(), first.feeds[channel + 1]
    filters[channel][: len(pairs)] += random.normal(0, _JOLT, len(pairs)) * loose
    state = replace(fit.state, filters=tuple(filters), feeds=feeds)
    phases = np.outer((np.arange(4) + random.random()) * np.pi / 4, np.eye(len(errors))[channel])
    states = [turned(state, samples, turn) for turn in phases]
    if isinstance(state.junction, LosslessJunction):
        states += _ranked(solved_junctions(state, samples), samples)[:1]
    fits = sorted((_junction_fit(x, samples) for x in states), key=lambda fit: fit.power)
    return fits[random.integers(2)]  # The very best tends to lead back to the same false minimum.


def _junction_fit(state: State, samples: Samples) -> Fit:
    for _ in range(2):
        fit = Fit(recentred(state), samples).refined(Stage.JUNCTION, iterations=5)
        state = fit.state
    return fit


def _developed(fit: Fit, samples: Samples) -> Fit:
    fit = Fit(recentred(fit.state), fit.samples).refined(Stage.COUPLINGS)
    fit = Fit(recentred(fit.state), samples).refined(Stage.ALL, iterations=_STIFF_STEPS)
    return Fit(recentred(fit.state), samples)
