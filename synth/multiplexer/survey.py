"""A first estimate of a channel, before any circuit is fitted: its band, and a count of its resonators.

The band comes from the magnitude of the channel's transmission, and the count from its phase: each resonator
adds nearly half a turn across the band, however it is tuned. The count is only a start, which the fit of the
whole multiplexer confirms or corrects.
"""

from collections.abc import Sequence

import numpy as np

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.estimation.port_extension import least_delay_slope
from synth.multiplexer.inputs import Measurements
from synth.multiplexer.plan import MOST_RESONATORS, RETURN_LOSS, Survey

# As shares of the peak transmission. The edges lie at −6 dB, below the ripple of a badly tuned filter. A dip
# to −26 dB parts the band from any spurious one.
_EDGE, _APART = 0.5, 0.05
_LEAST_POINTS = 10  # Between those edges. Fewer cannot show even two resonators.
# One more resonator adds about 2.7 radians between the edges. A junction takes a little from the lag, so one
# that passes a Chebyshev filter's by this much, which is less than half of that, counts as the next order's.
_MARGIN = 1.0


def survey(measurements: Measurements, channel: int, order: int | None = None) -> Survey:
    """The survey of a channel, counted from 1. Its band is rounded as a person would type it."""
    low, high = _edges(measurements, channel)
    edges = Band(float(np.sqrt(low * high)), high - low)
    order = int(order or _count_resonators(measurements, channel, edges))
    bw = _chebyshev(order, edges).bw
    digits = 2 - int(np.floor(np.log10(bw)))
    return Survey(order, round(edges.f0, digits), round(float(bw), digits))


def _count_resonators(measurements: Measurements, channel: int, edges: Band) -> int:
    """The order of the Chebyshev filter that loses as much phase between the edges."""
    through = measurements.trace(channel, 0)
    common = [trace for trace in measurements.traces if not trace.row]  # One for each sweep.
    reflections = common[min(channel, len(common)) - 1].values, measurements.trace(channel, channel).values
    lag = _phase_lag(through.frequency, through.values, reflections, edges)
    for order in range(2, MOST_RESONATORS):
        s = _chebyshev(order, edges).response(through.frequency)
        if lag < _phase_lag(through.frequency, s[:, 1, 0], [s[:, 0, 0]], edges) + _MARGIN:
            return order
    return MOST_RESONATORS


def _edges(measurements: Measurements, channel: int) -> tuple[float, float]:
    """The outermost frequencies at the edges' level, in the stretch that passes the most power."""
    through = measurements.trace(channel, 0)
    frequency, level = through.frequency, abs(through.values) / abs(through.values).max()
    stretch = np.cumsum(level < _APART)
    widths = np.diff(np.log(frequency), prepend=np.log(frequency[0]))
    level = level * (stretch == np.argmax(np.bincount(stretch, level**2 * widths)))
    first, last = np.flatnonzero(level >= _EDGE * level.max())[[0, -1]]
    path, port = measurements.source(channel), measurements.ports[channel]
    if (points := int(last - first) + 1) < _LEAST_POINTS:
        cause, advice = (
            "the band of port {port} holds {points:#point}",
            "Sweep more points, or a narrower span.",
        )
        raise refusal("too-few-points-in-channel", cause, advice, points=points, path=path, port=port)
    if first == 0 or last == len(level) - 1:
        raise refusal(
            "channel-has-no-edges",
            "port {port} still transmits at an end of the sweep, so it shows no band-pass channel",
            "Sweep wider. For a low-pass or a high-pass channel, {function.fit} gives a rational model.",
            *[Call("fit")] * (len(measurements.sweeps) == 1),
            path=path,
            port=port,
        )
    low, high = (
        float(np.interp(_EDGE * level.max(), level[pair], frequency[pair]))
        for pair in ([first - 1, first], [last + 1, last])
    )
    return low, high


def _chebyshev(order: int, edges: Band) -> CouplingMatrix:
    """The Chebyshev filter whose transmission falls to the edges' level where the channel's does."""
    steepness = np.sqrt((_EDGE**-2 - 1) * (10 ** (RETURN_LOSS / 10) - 1))
    bw = edges.bw / np.cosh(np.arccosh(steepness) / order)
    return design(order=order, return_loss=RETURN_LOSS, f0=edges.f0, bw=bw)


def _phase_lag(frequency: Array, through: Array, reflections: Sequence[Array], edges: Band) -> float:
    """The phase that a transmission loses between the edges, less what the two ports' cables account for."""
    position = (frequency - edges.f0) / edges.bw
    cables = np.mean([least_delay_slope(position, reflection) for reflection in reflections])
    angle = np.unwrap(np.angle(through * np.exp(-1j * cables * position)))
    low, high = np.interp(edges.frequency([-1, 1]), frequency, angle)
    return float(low - high)
