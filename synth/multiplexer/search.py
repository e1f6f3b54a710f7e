"""The search for the right minimum, in stages: freeing everything at once nearly always ends in a false one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from synth.multiplexer.fit import Fit, Stage
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import State
from synth.multiplexer.samples import Samples
from synth.multiplexer.starts import recentred, solved_junctions, turned

ATTEMPTS = 12  # Starts that are followed to the end, at most.
_COARSE, _FINE = 60, 120  # Frequencies in each channel's window, for the first stages and for the rest.
_SOLVED, _STARS, _FOLLOWED = 3, 3, 3  # Starts of each kind in one round, and how many of them go on.
_SAME = 1.06  # Two fits whose powers differ by a smaller factor have found one minimum.
_PLAUSIBLE = 0.02  # A larger rms error is a false minimum, or a wrong model.


def explore(
    state: State,
    samples: Samples,
    last: Stage,
    *,
    attempts: int = ATTEMPTS,
    tell: Callable[[int], object] = int,
) -> Fit:
    """The best fit with a constant junction, from as many starts as it takes to trust one.

    Starts are compared with a junction that is linear in frequency: a constant one may be too stiff to
    tell them apart, and a more flexible one can make up for a false minimum.
    """
    coarse, fine = (samples.thinned(state.layout.bands, points) for points in (_COARSE, _FINE))
    random = np.random.default_rng(0)
    starts, found = _starts(state, coarse, random), list[tuple[Fit, Fit]]()
    for attempt in range(attempts):
        mending = attempt >= _FOLLOWED and attempt % 2 == 1
        stiff = _developed(
            _mended(found[0][1], state, coarse, random) if mending else next(starts), fine, last
        )
        found.append((stiff if stiff.at_noise else stiff.raised().refined(last), stiff))
        found.sort(key=lambda pair: pair[0].power)
        tell(attempt + 1)
        best = found[0][0]
        repeated = not mending and len(found) > 1 and found[1][0].power < _SAME * best.power
        if best.at_noise or (repeated and best.excess < _PLAUSIBLE):
            break
    return found[0][1]


def _starts(state: State, samples: Samples, random: np.random.Generator) -> Iterator[Fit]:
    """Fits of the junction alone, in rounds without end, the best of each round first."""
    if isinstance(state.junction, LosslessJunction):
        states = [*_best_solved(state, samples), turned(state, samples, np.pi / 2)]
    else:
        states = [turned(state, samples, phase) for phase in np.arange(4) * np.pi / 4]
    while True:
        states += [turned(state, samples, random.uniform(0, np.pi, len(state.arms))) for _ in range(_STARS)]
        yield from sorted((_junction_fit(x, samples) for x in states), key=lambda fit: fit.power)[:_FOLLOWED]
        states = []


def _best_solved(state: State, samples: Samples) -> list[State]:
    fits = sorted((Fit(x, samples) for x in solved_junctions(state, samples)), key=lambda fit: fit.power)
    return [fit.state for fit in fits[:_SOLVED]]


def _mended(fit: Fit, first: State, samples: Samples, random: np.random.Generator) -> Fit:
    """A new start that keeps what is right in a false minimum, and begins one poor channel afresh."""
    errors = fit.channel_errors() ** 4
    channel = random.choice(len(errors), p=errors / errors.sum())
    filters, feeds = list(fit.state.filters), fit.state.feeds.copy()
    filters[channel], feeds[channel + 1] = first.filters[channel], first.feeds[channel + 1]
    state = replace(fit.state, filters=tuple(filters), feeds=feeds)
    phases = np.outer((np.arange(4) + random.random()) * np.pi / 4, np.eye(len(errors))[channel])
    states = [turned(state, samples, turn) for turn in phases]
    if isinstance(state.junction, LosslessJunction):
        states += _best_solved(state, samples)[:1]
    fits = sorted((_junction_fit(x, samples) for x in states), key=lambda fit: fit.power)
    return fits[random.integers(2)]


def _junction_fit(state: State, samples: Samples) -> Fit:
    for _ in range(2):
        fit = Fit(recentred(state), samples).refined(Stage.JUNCTION, iterations=5)
        state = fit.state
    return fit


def _developed(fit: Fit, samples: Samples, last: Stage) -> Fit:
    fit = Fit(recentred(fit.state), fit.samples).refined(Stage.COUPLINGS & last)
    fit = Fit(recentred(fit.state), samples).refined(last)
    return Fit(recentred(fit.state), samples)
