"""The search for the right minimum of the joint fit, from many starts and in stages.

Freeing every unknown at once ends in a false minimum. So each start has the nominal filters and a guess at a
constant junction, and frees first the junction, then the couplings, then the rest. The junction is guessed by
linear least squares, or as an ideal star with arms of random phase. Later starts keep what is right in the
best fit so far, and restart one channel at random. The random numbers are seeded, so results repeat.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.data.arrays import Array
from synth.data.progress import Progress, silent
from synth.estimation.port_extension import (
    PHASE,
    SLOPE,
    TERMS,
    delay_spectrum,
    extension_basis,
    scan_delay,
    slope_of_least_delay,
)
from synth.estimation.samples import Traces
from synth.multiplexer.fit import MultiplexerFit, Stage
from synth.multiplexer.junction import KnownJunction, UnknownJunction, upper_triangle
from synth.multiplexer.model import Layout, Multiplexer
from synth.multiplexer.plan import thinned

ATTEMPTS = 16  # Starts that are followed to the end, at most. It bounds the time spent on hopeless data.

# Frequencies in each channel's window: few for the first stages, which are run most often, and then more.
_COARSE, _FINE = 50, 120
_STARS, _FOLLOWED = 4, 3  # Random starts in one round, and how many of them, the best, are followed.
_CONSTANT_STEPS = 8  # More steps would only bend the filters to make up for the constant junction.
_SAME_MINIMUM = 1.06  # Two fits whose sums of squares differ by a smaller factor have found one minimum.
# The rms error beyond the noise that ends the search. Built filters leave up to the first, which is therefore
# believed once two starts agree on it. The second is too small for a false minimum.
_PLAUSIBLE, _CONVINCING = 0.0065, 4e-4
_RESTART_SPREAD = 0.2  # Of a restarted channel's offsets and cross couplings: that of a badly tuned filter.

_FIRST_DAMPING = 0.02  # For a lossless nominal filter. It is typical, and widens a poor start's resonances.
_STOP_BAND = 1.7  # Beyond this |Ω|, a filter's outer reflection hardly depends on its tuning or its load.
# In radians across a window. A port's mean delay may be off by the first, about two turns; the second is one
# step of that scan, which is scanned again.
_SCAN_WIDTHS, _SCAN_POINTS = (12, 0.5), 49
_STRETCH = 0.35  # In bandwidths, what S11's group delay is averaged over: it fits between two passbands.
_GAP = 5  # A step of this many usual ones lies between two windows, and may hide whole turns of phase.
# The filters' own delay is taken for part of the common port's at first. These are the corrections to try, in
# radians for each half bandwidth; their step, in radians at the end of the span; and their greatest number.
_SLOPE_RANGE, _SLOPE_STEP, _MOST_SLOPES = (-0.1, 0.4), 0.4, 60
_PHASES = np.linspace(0, np.pi, 16, endpoint=False)  # Trials for the common port. S11 repeats after π.
_FAINT = 0.03  # Where a filter's |S21| is less, the waves behind it are not known from those in front.
_RIDGE = 0.03  # Holds at zero the entries of the junction's H that no frequency shows.


class Minimum(NamedTuple):
    """A minimum with a `constant` junction, and the same with a `linear` one, unless only noise was left."""

    constant: MultiplexerFit
    linear: MultiplexerFit


def first_guess(layout: Layout, samples: Traces, junction: KnownJunction | None) -> MultiplexerFit:
    """The nominal filters on the given junction or on an ideal star, with each port's delay roughly."""
    filters, ports = layout.unknowns([plan.nominal for plan in layout.plans]), samples.ports
    for x, model in zip(filters, layout.models, strict=True):
        x[model.dampings] += 0 if x[model.dampings].any() else _FIRST_DAMPING
    star = UnknownJunction.constant(2 / ports - np.eye(ports))
    multiplexer = Multiplexer(layout, filters, np.zeros((ports - 1, TERMS)), junction or star)
    extensions = np.zeros((ports, TERMS))
    for port in range(1, ports):
        trace = samples.trace(port, port)
        nominal = multiplexer.voltages(trace.frequency)[port - 1]
        extensions[port, [PHASE, SLOPE]] = _channel_extension(
            layout.position(trace.frequency), trace.values, nominal
        )
    trace = samples.trace(0, 0)
    position = layout.position(trace.frequency)
    extensions[0, SLOPE] = _common_slope(position, trace.values, 2 / layout.bandwidths)
    if junction:  # Part of that delay is then the junction's own.
        own = multiplexer.junction_response(trace.frequency)[:, 0]
        extensions[0, SLOPE] -= np.angle(np.vdot(own[:-1], own[1:])) / np.median(np.diff(position)) / 2
    return MultiplexerFit.of(multiplexer, extensions, samples)


def best_minimum(guess: MultiplexerFit, *, attempts: int = ATTEMPTS, progress: Progress = silent) -> Minimum:
    """The best minimum, from as many starts as it takes to trust one.

    Minima are compared with a linear junction. A constant one may be too stiff to tell them apart, and one of
    a higher degree can make up for a false minimum.
    """
    coarse, fine = (thinned(guess.samples, guess.layout.bands, points) for points in (_COARSE, _FINE))
    guess, random = guess.on(coarse), np.random.default_rng(0)
    starts, found = _starts(guess, random), list[Minimum]()
    for attempt in range(attempts):
        restart = attempt > _FOLLOWED and attempt % 3 > 0  # Two in three, after the first round.
        start = _with_a_channel_restarted(found[0].constant, guess, random) if restart else next(starts)
        fit = recentred(recentred(start).refined_at(Stage.COUPLINGS)).on(fine)
        fit = recentred(fit.refined_at(Stage.ALL, iterations=_CONSTANT_STEPS))
        if (lossy := with_loss(fit)) is not None:
            lossy = recentred(lossy.refined_at(Stage.ALL, iterations=_CONSTANT_STEPS))
            fit = lossy if lossy.is_justified_over(fit) else fit
        found.append(Minimum(fit, fit if fit.near_noise else fit.raised().refined_at(Stage.ALL)))
        found.sort(key=lambda minimum: minimum.linear.squares)
        progress(attempt + 1, attempts)
        best = found[0].linear
        repeated = attempt >= _FOLLOWED and found[1].linear.squares < _SAME_MINIMUM * best.squares
        if best.near_noise or best.misfit.excess < (_PLAUSIBLE if repeated else _CONVINCING):
            break
    return found[0]


def with_loss(fit: MultiplexerFit) -> MultiplexerFit | None:
    """A start with loss in its junction; None if that is given, has loss already, or leaves only noise."""
    junction = fit.multiplexer.junction
    if isinstance(junction, KnownJunction) or junction.lossy or fit.near_noise:
        return None
    return fit.changed(junction=junction.made_lossy())


def recentred(fit: MultiplexerFit) -> MultiplexerFit:
    """The same response with H = 0, where a constant junction is as free to move as it can be."""
    junction = fit.multiplexer.junction
    if isinstance(junction, KnownJunction) or junction.degree:
        return fit
    arms, extensions = fit.multiplexer.arms.copy(), fit.extensions
    turns = np.exp(1j * np.r_[extensions[0, PHASE], arms[:, PHASE]])
    arms[:, PHASE] = extensions[0, PHASE] = 0
    s = junction.solve(np.zeros(1))[0][0] * np.outer(turns, turns)
    return fit.changed(extensions, arms=arms, junction=UnknownJunction.constant(s, lossy=junction.lossy))


def _channel_extension(position: Array, reflection: Array, nominal: NodeVoltages) -> Array:
    """The phase and phase slope of the line that turns a nominal filter's reflection into the measured."""
    weights = np.minimum(abs(nominal.lowpass) / _STOP_BAND, 1) ** 6
    product, steps = weights * reflection * nominal.scattering(0, 0).conj(), np.diff(position)
    fine = steps <= 1.5 * np.median(steps)  # Wide steps may hide whole turns.
    slope = np.angle((product[1:] * product[:-1].conj())[fine].sum()) / steps[fine].mean()
    for width in _SCAN_WIDTHS / np.ptp(position):
        rest = product * np.exp(-1j * slope * position)
        phase, correction = scan_delay(position, rest, width, points=_SCAN_POINTS, zooms=0)
        slope += correction
    return np.array([phase, slope]) / 2


def _common_slope(position: Array, reflection: Array, bandwidth: float) -> float:
    """Half the phase slope where the common port reflects with the least delay.

    `least_delay_slope` does this for one filter. Here the stretches must fit between the passbands, whose
    `bandwidth` is in the units of the position, and must not reach across the gaps between windows.
    """
    steps, turns = np.diff(position), reflection[1:] * reflection[:-1].conj()
    joined = np.flatnonzero(steps <= _GAP * np.median(steps))
    count = np.clip(steps[joined].sum() / (_STRETCH * bandwidth), 1, len(joined))
    stretches = np.array_split(joined, int(count))
    slopes = np.array([np.angle(turns[part].sum()) / steps[part].mean() for part in stretches])
    return slope_of_least_delay(slopes, reflection, stretches) / 2


def _starts(guess: MultiplexerFit, random: np.random.Generator) -> Iterator[MultiplexerFit]:
    """Fits of the junction alone: the likeliest, then rounds without end, with the best of each first."""
    if isinstance(guess.multiplexer.junction, UnknownJunction):
        guesses = [*_ranked(_solved_junctions(guess))[:3], _with_arms_turned(guess, np.pi / 2)]
    else:
        guesses = _ranked(_with_arms_turned(guess, phase) for phase in np.arange(4) * np.pi / 4)
    yield _with_junction_fitted(guesses.pop(0))
    while True:
        phases = random.uniform(0, np.pi, (_STARS, len(guess.layout.plans)))
        guesses += [_with_arms_turned(guess, turn) for turn in phases]
        yield from sorted(map(_with_junction_fitted, guesses), key=lambda fit: fit.squares)[:_FOLLOWED]
        guesses = []


def _with_a_channel_restarted(
    fit: MultiplexerFit, guess: MultiplexerFit, random: np.random.Generator
) -> MultiplexerFit:
    """A start that keeps what is right in a false minimum, and takes one poor channel back near its guess."""
    odds = fit.channel_errors() ** 4
    channel = random.choice(len(odds), p=odds / odds.sum())
    pairs, hidden = guess.layout.models[channel].pairs, guess.layout.plans[channel].hidden
    perturbed = (np.diff(pairs)[:, 0] != 1) & ~hidden[tuple(pairs.T)]  # The main line is left as it is.
    filters, extensions = list(fit.multiplexer.filters), fit.extensions
    filters[channel] = guess.multiplexer.filters[channel].copy()
    filters[channel][: len(pairs)] += random.normal(0, _RESTART_SPREAD, len(pairs)) * perturbed
    extensions[channel + 1] = guess.extensions[channel + 1]
    start = fit.changed(extensions, filters=tuple(filters)).on(guess.samples)
    phases = np.outer((np.arange(4) + random.random()) * np.pi / 4, np.eye(len(odds))[channel])
    guesses = [_with_arms_turned(start, turn) for turn in phases]
    if isinstance(start.multiplexer.junction, UnknownJunction):
        guesses += _ranked(_solved_junctions(start))[:1]
    fits = sorted(map(_with_junction_fitted, guesses), key=lambda fit: fit.squares)
    return fits[random.integers(2)]  # The very best tends to lead back to the same false minimum.


def _ranked(fits: Iterable[MultiplexerFit]) -> list[MultiplexerFit]:
    """Fits that share their filters and samples, with the least error first."""
    listed = list(fits)
    voltages = listed[0].multiplexer.voltages(listed[0].samples.frequency)
    return sorted(listed, key=lambda fit: fit.holding(voltages).squares)


def _with_junction_fitted(fit: MultiplexerFit) -> MultiplexerFit:
    for _ in range(2):
        fit = recentred(fit).refined_at(Stage.JUNCTION, iterations=5)
    return fit


def _with_arms_turned(fit: MultiplexerFit, phases: Array | float) -> MultiplexerFit:
    """The fit with phases added to its arms, and the signs and common port's extension that then suit it."""
    samples, arms, extensions = fit.samples, fit.multiplexer.arms.copy(), fit.extensions
    arms[:, PHASE] += phases
    seen = fit.changed(arms=arms).residual + samples.values * samples.weights
    product, position = samples.values * seen.conj(), samples.position[samples.point]
    slopes = _trial_slopes(fit.layout)
    agreement = np.empty((samples.ports, len(_PHASES), len(slopes)))
    for port in range(samples.ports):
        own, passes = (samples.row == port) & (samples.column == 0), 1 if port else 2
        by_slope = delay_spectrum(passes * position[own], product[own], slopes)
        agreement[port] = np.outer(np.exp(-1j * passes * _PHASES), by_slope).real
    score = agreement[0] + abs(agreement[1:]).sum(axis=0)  # Each transmission may still change its sign.
    phase, slope = np.unravel_index(np.argmax(score), score.shape)
    arms[:, PHASE] += np.pi * (agreement[1:, phase, slope] < 0)
    extensions[0, [PHASE, SLOPE]] += _PHASES[phase], slopes[slope]
    return fit.changed(extensions, arms=arms)


def _solved_junctions(fit: MultiplexerFit) -> Iterator[MultiplexerFit]:
    """Constant junctions by linear least squares, one for each trial delay and phase of the common port.

    Drive the common port. The present filters turn what comes out of them into the waves b that leave the
    junction and a that arrive at it, and b = J a is linear in H: (b − a) + jH (b + a) = 0.
    """
    reflection, extensions = fit.samples.trace(0, 0), fit.extensions
    position, no_arms = fit.layout.position(reflection.frequency), 0 * fit.multiplexer.arms
    leaving, echo, weights = _inner_waves(fit, reflection.frequency)
    for slope in extensions[0, SLOPE] + _trial_slopes(fit.layout):
        extensions[0] = 0
        extensions[0, SLOPE] = slope
        for phase in _PHASES[::4]:
            gain = np.exp(1j * (phase + slope * position))
            outward = np.vstack([reflection.values / gain, leaving[1:]])
            inward = np.vstack([gain, outward[1:] * echo[1:]])
            terms = _reactance(outward + inward, outward - inward, weights)
            centre = np.diag(np.r_[np.exp(1j * phase), np.ones(len(no_arms))])
            yield fit.changed(extensions, arms=no_arms, junction=UnknownJunction(centre, terms))


def _inner_waves(fit: MultiplexerFit, frequency: Array) -> tuple[Array, Array, Array]:
    """As (port, frequency): the wave into each filter, the filter's reflection, and the wave's weight."""
    leaving, echo = np.zeros((2, fit.samples.ports, len(frequency)), complex)
    weights = np.ones(leaving.shape)
    for port, voltages in enumerate(fit.multiplexer.voltages(frequency), 1):
        trace, across = fit.samples.trace(port, 0), voltages.scattering(1, 0)
        extension = np.exp(fit.extensions[port] @ extension_basis(fit.layout.position(trace.frequency)))
        outside = np.interp(frequency, trace.frequency, trace.values / extension, left=0, right=0)
        leaving[port] = outside * across.conj() / (abs(across) ** 2 + (_FAINT / 10) ** 2)
        echo[port] = voltages.scattering(1, 1)
        weights[port] = (outside != 0) * abs(across) / np.hypot(abs(across), _FAINT)
    return leaving, echo, weights


def _reactance(voltage: Array, current: Array, weights: Array) -> Array:
    """The terms of the constant, real and symmetric H that best meets current + jH voltage = 0."""
    size = len(voltage)
    weighted = (weights**2 / (1 + (abs(voltage) ** 2).sum(axis=0)))[:, None] * voltage.conj()
    normals, sides = (weighted @ voltage.T).real, (weighted * (1j * current[:, None])).sum(axis=2).real
    first, second = upper_triangle(size)
    places = np.empty((size, size), int)
    places[first, second] = places[second, first] = np.arange(len(first))
    normal, side = _RIDGE * np.eye(len(first)), np.zeros(len(first))
    for row, own in enumerate(places):
        normal[np.ix_(own, own)] += normals[row]
        side[own] += sides[row]
    return np.linalg.solve(normal, side)[None]


def _trial_slopes(layout: Layout) -> Array:
    """The corrections to the common port's phase slope that are worth a trial."""
    low, high = np.array(_SLOPE_RANGE) * layout.bandwidths
    return np.linspace(low, high, min(int((high - low) / _SLOPE_STEP) + 2, _MOST_SLOPES))
