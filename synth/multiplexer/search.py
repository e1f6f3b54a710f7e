"""The staged joint fit. Freeing everything at once ends in a false minimum nearly every time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from synth.data.progress import Progress
from synth.multiplexer.fit import Fit, Stage
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import State
from synth.multiplexer.samples import Samples
from synth.multiplexer.starts import recentred, solved_junctions, turned

_COARSE, _FINE, _FINAL = 60, 120, 600  # Frequencies in each channel's window, as the search goes on.
_SOLVED, _STARS = 3, 4  # Starts of each kind in one round.
_ATTEMPTS = 12  # Starts that are followed to the end, at most.
_SAME = 0.03  # Two fits whose errors differ by a smaller share have found one minimum.
_PLAUSIBLE = 0.03  # An rms error above this is a false minimum, or a wrong model.
_MOST_DEGREE = 6
_WORTHWHILE = 0.5  # The share of the error above the noise that a more flexible junction must remove.
_SIGNIFICANT = 1.5  # And what it removes for each new unknown, in units of the noise's power.


def joint_fit(state: State, samples: Samples, progress: Progress, *, last: Stage = Stage.ALL) -> Fit:
    """The best fit from a first state, with the stiffest junction that the data allow."""
    bands = state.layout.bands
    coarse, fine = samples.thinned(bands, _COARSE), samples.thinned(bands, _FINE)
    steps = _ATTEMPTS + _MOST_DEGREE + 1
    progress(0, steps)
    best = _explore(state, coarse, fine, last, lambda done: progress(done, steps))
    fit = _settled(Fit(best.state, fine), last)
    for degree, fit in enumerate(_grown(fit, last), 1):
        progress(_ATTEMPTS + degree, steps)
    fit = _settled(Fit(fit.state, samples.thinned(bands, _FINAL)), last, tolerance=1e-5)
    progress(steps, steps)
    return fit


def _explore(state, coarse, fine, last, tell) -> Fit:
    random, found = np.random.default_rng(0), []
    starts = _starts(state, coarse, random)
    for attempt in range(_ATTEMPTS):
        start = next(starts)
        stiff = _developed(start, fine, last)
        judged = stiff if stiff.at_noise else _raised(stiff).refined(last, tolerance=3e-2)
        found.append((judged.power, stiff))
        found.sort(key=lambda pair: pair[0])
        tell(attempt + 1)
        if TRACE:
            print("   try %.3f %.4f %.4f" % (start.power**0.5, stiff.power**0.5, judged.power**0.5))
        repeated = len(found) > 1 and found[1][0] < found[0][0] * (1 + _SAME) ** 2
        if judged.at_noise or (repeated and found[0][0] < _PLAUSIBLE**2):
            break
    return found[0][1]


TRACE = False


def _starts(state: State, samples: Samples, random: np.random.Generator) -> Iterator[Fit]:
    """Fits of the junction alone, in rounds, the best of each round first."""
    channels = len(state.arms)
    if isinstance(state.junction, LosslessJunction):
        solved = sorted(
            (Fit(x, samples) for x in solved_junctions(state, samples)), key=lambda fit: fit.power
        )
        states = [fit.state for fit in solved[:_SOLVED]] + [turned(state, samples, np.pi / 2)]
    else:
        states = [turned(state, samples, phase) for phase in np.arange(4) * np.pi / 4]
    while True:
        states += [turned(state, samples, random.uniform(0, np.pi, channels)) for _ in range(_STARS)]
        fits = sorted((_junction_fit(x, samples) for x in states), key=lambda fit: fit.power)
        yield from fits[:3]
        states = []


def _junction_fit(state: State, samples: Samples) -> Fit:
    for _ in range(2):
        fit = Fit(recentred(state), samples).refined(Stage.JUNCTION, iterations=5, tolerance=3e-2)
        state = fit.state
    return fit


def _developed(fit: Fit, samples: Samples, last: Stage) -> Fit:
    fit = Fit(recentred(fit.state), fit.samples).refined(Stage.COUPLINGS & last, tolerance=2e-2)
    fit = Fit(recentred(fit.state), samples).refined(last, tolerance=2e-2)
    return Fit(recentred(fit.state), samples)


def _raised(fit: Fit) -> Fit:
    return Fit(replace(fit.state, junction=fit.state.junction.raised()), fit.samples)


def _settled(fit: Fit, stage: Stage, tolerance: float = 1e-3) -> Fit:
    """Refine until the error stops falling, as the prior fades with it."""
    while True:
        better = fit.refined(stage, tolerance=tolerance)
        if not better.power < fit.power / 2:
            return better
        fit = better


def _grown(fit: Fit, stage: Stage) -> Iterator[Fit]:
    """Fits with ever more flexible junctions, for as long as each is worth its unknowns."""
    trial = fit
    while isinstance(trial.state.junction, LosslessJunction) and trial.state.junction.degree < _MOST_DEGREE:
        trial = _settled(_raised(trial), stage)
        added = trial.state.junction.terms.size - fit.state.junction.terms.size
        gain = fit.power - trial.power
        chance = _SIGNIFICANT * added * trial.noise_power / len(trial.residual)
        if TRACE:
            print(
                "   degree",
                trial.state.junction.degree,
                "%.3g %.3g noise %.3g" % (fit.power**0.5, trial.power**0.5, trial.noise_power**0.5),
            )
        if gain > max(chance, _WORTHWHILE * (fit.power - trial.noise_power)):
            fit = trial
            yield fit
        elif fit.at_noise or trial.state.junction.degree > fit.state.junction.degree + 1:
            return
