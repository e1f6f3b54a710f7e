"""Where the joint fit begins: guessed filters behind their feeds, on many guesses at the junction."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.estimation.port_extension import extension_basis
from synth.multiplexer.feeds import common_slope, outer_feed
from synth.multiplexer.junction import Junction, LosslessJunction, upper_triangle
from synth.multiplexer.model import PHASE, SLOPE, Evaluation, Layout, State
from synth.multiplexer.samples import Samples
from synth.multiplexer.units import unknowns_of

_DAMPING = 0.02  # Of a guess without loss: typical, and it widens the narrow resonances of a poor start.
_DELAY_RANGE = (-0.1, 0.4)  # Radians for each half bandwidth by which the common feed's estimate may be off.
_SLOPE_STEP, _MOST_SLOPES = 0.4, 60
_PHASES = np.linspace(0, np.pi, 16, endpoint=False)
_FAINT = 0.03  # Where a filter passes less, the waves behind it are not known from those in front.
_RIDGE = 0.03  # Holds the entries of H that no frequency shows.


def first_state(
    layout: Layout, guesses: Sequence[CouplingMatrix], samples: Samples, junction: Junction | None
) -> State:
    """The guessed filters and the feeds' delays, on the given junction or on an ideal star."""
    filters = list(map(unknowns_of, guesses, layout.matrices))
    for x, matrix in zip(filters, layout.matrices, strict=True):
        x[matrix.dampings] += 0 if x[matrix.dampings].any() else _DAMPING
    size = len(filters) + 1
    feeds, star = np.zeros((size, 4)), LosslessJunction.constant(2 / size - np.eye(size))
    state = State(layout, tuple(filters), feeds, np.zeros((size - 1, 4)), junction or star)
    for port in range(1, size):
        trace = samples.of(port, port)
        guessed = state.fields(trace.frequency)[port - 1]
        feeds[port, [PHASE, SLOPE]] = outer_feed(layout.position(trace.frequency), trace.values, guessed)
    trace = samples.of(0, 0)
    position = layout.position(trace.frequency)
    feeds[0, SLOPE] = common_slope(position, trace.values, 2 / layout.reach)
    if junction:
        own = state.junction_response(trace.frequency)[:, 0]
        feeds[0, SLOPE] -= np.angle(np.vdot(own[:-1], own[1:])) / np.median(np.diff(position)) / 2
    return state


def turned(state: State, samples: Samples, phases: Array | float) -> State:
    """The state with its arms turned, and with the signs and the common feed that then suit the data best."""
    arms, feeds, slopes = state.arms.copy(), state.feeds.copy(), _slopes(state.layout)
    arms[:, PHASE] += phases
    found = Evaluation(replace(state, arms=arms), samples)
    products, position = samples.values * found.model.conj(), found.position[samples.point]
    agreement = np.empty((len(feeds), len(_PHASES), len(slopes)))
    for port in range(len(feeds)):
        own, passes = (samples.row == port) & (samples.column == 0), 1 if port else 2
        by_slope = np.exp(-1j * passes * np.outer(slopes, position[own])) @ products[own]
        agreement[port] = np.outer(np.exp(-1j * passes * _PHASES), by_slope).real
    score = agreement[0] + abs(agreement[1:]).sum(axis=0)
    phase, slope = np.unravel_index(np.argmax(score), score.shape)
    arms[:, PHASE] += np.pi * (agreement[1:, phase, slope] < 0)
    feeds[0, [PHASE, SLOPE]] += _PHASES[phase], slopes[slope]
    return replace(state, feeds=feeds, arms=arms)


def solved_junctions(state: State, samples: Samples) -> Iterator[State]:
    """Constant junctions solved for directly, one for each trial delay and phase of the common feed.

    Drive the common port. The guessed filters turn what comes out of them into the waves b that leave the
    junction and a that arrive at it, and b = J a is linear in H: (b − a) + jH (b + a) = 0.
    """
    reflection = samples.of(0, 0)
    position = state.layout.position(reflection.frequency)
    leaving, echo, trust = _inner_waves(state, samples, reflection.frequency)
    leaving[0], size = reflection.values, len(leaving)
    for slope in state.feeds[0, SLOPE] + _slopes(state.layout):
        feeds = state.feeds.copy()
        feeds[0] = 0
        feeds[0, SLOPE] = slope
        for phase in _PHASES[::4]:
            gain = np.exp(1j * (phase + slope * position))
            outward = np.vstack([leaving[0] / gain, leaving[1:]])
            inward = np.vstack([gain, outward[1:] * echo[1:]])
            terms = _reactance(outward + inward, outward - inward, trust)
            centre = np.diag(np.r_[np.exp(1j * phase), np.ones(size - 1)])
            yield replace(state, feeds=feeds, arms=0 * state.arms, junction=LosslessJunction(centre, terms))


def _inner_waves(state: State, samples: Samples, frequency: Array) -> tuple[Array, Array, Array]:
    """As (port, frequency): the wave into each filter, the filter's reflection, and the wave's weight."""
    leaving, echo = np.zeros((2, len(state.feeds), len(frequency)), complex)
    trust = np.ones(leaving.shape)
    for port, fields in enumerate(state.fields(frequency), 1):
        trace, across = samples.of(port, 0), fields.scattering(1, 0)
        values = trace.values / np.exp(
            state.feeds[port] @ extension_basis(state.layout.position(trace.frequency))
        )
        outside = np.interp(frequency, trace.frequency, values, left=0, right=0)
        leaving[port] = outside * across.conj() / (abs(across) ** 2 + (_FAINT / 10) ** 2)
        echo[port], trust[port] = (
            fields.scattering(1, 1),
            (outside != 0) * abs(across) / np.hypot(abs(across), _FAINT),
        )
    return leaving, echo, trust


def _reactance(voltage: Array, current: Array, trust: Array) -> Array:
    """The terms of the constant, real and symmetric H that best meets current + jH voltage = 0."""
    size = len(voltage)
    weighted = (trust**2 / (1 + (abs(voltage) ** 2).sum(axis=0)))[:, None] * voltage.conj()
    normals, sides = (weighted @ voltage.T).real, (weighted * (1j * current[:, None])).sum(axis=2).real
    first, second = upper_triangle(size)
    places = np.empty((size, size), int)
    places[first, second] = places[second, first] = np.arange(len(first))
    normal, side = _RIDGE * np.eye(len(first)), np.zeros(len(first))
    for row, own in enumerate(places):
        normal[np.ix_(own, own)] += normals[row]
        side[own] += sides[row]
    return np.linalg.solve(normal, side)[None]


def _slopes(layout: Layout) -> Array:
    """The corrections to the common feed's phase slope that are worth a trial."""
    low, high = np.array(_DELAY_RANGE) * layout.reach
    return np.linspace(low, high, min(int((high - low) / _SLOPE_STEP) + 2, _MOST_SLOPES))


def recentred(state: State) -> State:
    """The same multiplexer with H = 0, so that a constant junction is as free to move as it can be."""
    if not isinstance(state.junction, LosslessJunction) or state.junction.degree:
        return state
    arms, feeds = state.arms.copy(), state.feeds.copy()
    turns = np.exp(1j * np.r_[feeds[0, PHASE], arms[:, PHASE]])
    arms[:, PHASE] = feeds[0, PHASE] = 0
    s = state.junction.solve(np.zeros(1))[0][0] * np.outer(turns, turns)
    return replace(state, feeds=feeds, arms=arms, junction=LosslessJunction.constant(s))
