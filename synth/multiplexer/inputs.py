"""A multiplexer's measurements, and their validation before any time is spent on a fit.

They come as one sweep of all the ports, or as a two-port sweep from the common port to each channel. Either
way they become traces, in which the common port is 0 and the channels are 1, 2, …, in their ports' order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from numbers import Integral

import numpy as np
from scipy.interpolate import CubicSpline

from synth.data.arrays import decibels, rms
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.sweep import Network, Sweep, as_sweep
from synth.estimation.samples import Trace, Traces, measured
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Layout
from synth.multiplexer.plan import Plan, in_windows, thinned

_MOST_CHANNELS = 8  # The junction's unknowns grow as the square of this, and a fit's time faster still.
_MOST_POINTS = 2000  # Frequencies that are kept in a channel's window, which bounds the memory.
_POINTS_EACH = 3  # Frequencies in a passband for each resonator, at least: one for each of its unknowns.
_LEAST_REACH = 1.3  # How far in |Ω| the sweep must pass one edge of a band, to show the port's delay.
_MOST_GAIN = 1.5  # Of any S-parameter. Calibration errors stay far below this.
_MOST_JUNCTION_GAIN = 1.05  # Less gain in a given junction is put down to calibration, and is taken off.
_ONE_WAY = 0.15  # An rms difference between the two directions that is too large to be noise.
_WEAKEST = 0.02  # The least rms transmission that counts as a passband: −34 dB.
_LEAKIEST = 0.7  # A filter's rms transmission outside its band is less than this share of that inside: −3 dB.
# Port 2 of two-port sweeps counts as the common one if port 1's reflections differ so many times as much, in
# power. Sweeps that share only a stopband do not tell, and then port 1 is taken.
_UNLIKE = 100.0
_WAYS = "Give one sweep of all the ports, or for each channel a two-port sweep from the common port."


@dataclass(frozen=True, eq=False)
class Measurements:
    """Sweeps and their traces. `ports` and `z0` hold each port's number and impedance, the common first.

    `sweep_ports` says for each sweep which of the user's ports, counted from 0, its own ports are.
    """

    sweeps: tuple[Sweep, ...]
    traces: tuple[Trace, ...]
    ports: tuple[int, ...]
    z0: tuple[float, ...]
    sweep_ports: tuple[tuple[int, ...], ...]

    @property
    def complete(self) -> bool:
        """Whether every S-parameter was measured, those between the channels too."""
        return len(self.sweeps) == 1 and len(self.traces) == len(self.ports) * (len(self.ports) + 1) // 2

    def trace(self, row: int, column: int) -> Trace:
        """The first trace of an entry."""
        return next(trace for trace in self.traces if (trace.row, trace.column) == (row, column))

    def source(self, channel: int) -> str:
        """The file that holds a channel, which is counted from 1."""
        return self.sweeps[min(channel, len(self.sweeps)) - 1].source


def gather(data: Sweep | Network | Sequence[Sweep | Network], common_port: int | None) -> Measurements:
    """The measurements in one sweep, or in several two-port sweeps, whose channels become ports 2, 3, …"""
    several = data if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    sweeps = tuple(map(as_sweep, several))
    _check_ports(sweeps, common_port)
    common_port = common_port or _find_common_port(sweeps)
    first, order = sweeps[0], _common_first(sweeps[0].ports, common_port)
    if len(sweeps) == 1:
        places, z0 = tuple(range(first.ports)), tuple(first.z0[order].tolist())
        return Measurements(sweeps, _traces(first, order, places), tuple(k + 1 for k in order), z0, (places,))
    common, outer = order
    for sweep in sweeps:
        if sweep.z0[common] != first.z0[common]:
            cause = "the common port has another reference impedance than in the first sweep"
            advice = "Renormalise the sweeps to one impedance."
            raise refusal("common-port-impedances-differ", cause, advice, path=sweep.source)
    traces = tuple(trace for k, sweep in enumerate(sweeps, 1) for trace in _traces(sweep, order, (0, k)))
    z0 = (float(first.z0[common]), *(float(sweep.z0[outer]) for sweep in sweeps))
    pairs = tuple((k, 0) if common else (0, k) for k in range(1, len(z0)))
    return Measurements(sweeps, traces, tuple(range(1, len(z0) + 1)), z0, pairs)


def validated(measurements: Measurements, plans: Sequence[Plan]) -> tuple[Layout, Traces]:
    """The layout and the samples to fit, if the data can be the multiplexer that the plans describe."""
    for channel, plan in enumerate(plans, 1):
        through = measurements.trace(channel, 0)
        _check_sampling(through, plan, measurements.source(channel))
        _check_pass_band(through, plan, measurements.source(channel))
    _check_passive_and_reciprocal(measurements)
    bands = [plan.band for plan in plans]
    samples = in_windows(measurements.traces, bands)
    span = float(samples.frequency[0]), float(samples.frequency[-1])
    return Layout(tuple(plans), span), thinned(samples, bands, _MOST_POINTS)


def known_junction(sweep: Sweep, measurements: Measurements, layout: Layout) -> KnownJunction:
    """A junction's own sweep, whose ports are numbered as the multiplexer's, interpolated over the span."""
    count, common, position = len(measurements.ports), measurements.ports[0], layout.position(sweep.frequency)
    if sweep.ports != count:
        cause, advice = "the junction has {ports:#port}", "Give one with {needed}, as the multiplexer has."
        raise refusal(
            "junction-port-count", cause, advice, path=sweep.source, ports=sweep.ports, needed=count
        )
    if position[0] > -1 + 1e-9 or position[-1] < 1 - 1e-9:
        raise refusal(
            "junction-sweep-too-narrow",
            "the junction's sweep covers {covered[0]:Hz} to {covered[1]:Hz}",
            "Give one that covers {needed[0]:Hz} to {needed[1]:Hz}.",
            path=sweep.source,
            covered=sweep.frequency[[0, -1]].tolist(),
            needed=layout.span,
        )
    if sweep.z0[common - 1] != measurements.z0[0]:
        cause = "the junction's common port has another reference impedance than the multiplexer's"
        advice = "Renormalise them to one impedance."
        raise refusal("junction-impedance-differs", cause, advice, path=sweep.source)
    if (gain := float(np.linalg.norm(sweep.s, 2, axis=(1, 2)).max())) > _MOST_JUNCTION_GAIN:
        cause, advice = "the junction has a gain of {gain:.3g}", "Give a passive one; check the calibration."
        raise refusal("junction-has-gain", cause, advice, path=sweep.source, gain=gain)
    order = _common_first(count, common)
    s = sweep.s[:, order][:, :, order]
    return KnownJunction(CubicSpline(position, (s + s.mT) / 2))


def check_no_bypass(plans: Sequence[Plan]) -> None:
    """Refuse a channel whose outer port is coupled straight to a junction that is unknown."""
    for plan in plans:
        if plan.inner[0]:
            raise refusal(
                "bypass-needs-junction",
                "port {port} has a source-load coupling S-L, which cannot be separated from an unknown "
                "junction",
                "Give the junction with {arg.junction}, or leave that coupling out.",
                port=plan.port,
            )


def _find_common_port(sweeps: tuple[Sweep, ...]) -> int:
    """The port that passes power to every other; of two-port sweeps, the one that reflects alike in all."""
    if len(sweeps) == 1:
        power = (abs(sweeps[0].s) ** 2).sum(axis=0)
        return 1 + int(np.argmax((power + power.T + np.diag(np.full(len(power), np.inf))).min(axis=0)))
    unlike = np.zeros(2)
    for one, other in combinations(sweeps, 2):
        for k in range(2):
            seen = np.interp(one.frequency, other.frequency, abs(other.s[:, k, k]), np.nan, np.nan)
            unlike[k] += np.nansum((seen - abs(one.s[:, k, k])) ** 2)
    return 1 + int(unlike[0] > _UNLIKE * unlike[1])


def _common_first(count: int, common_port: int) -> list[int]:
    """The indices of the ports, with the common one moved to the front."""
    return [common_port - 1, *(k for k in range(count) if k != common_port - 1)]


def _traces(sweep: Sweep, order: list[int], names: Sequence[int]) -> tuple[Trace, ...]:
    """Each S-parameter that holds data, with row ≥ column. The ports in `order` get the numbers `names`."""
    present, above_dc, traces = measured(sweep), sweep.frequency > 0, []
    for (column, j), (row, i) in combinations_with_replacement(zip(names, order, strict=True), 2):
        ways = [sweep.s[above_dc, a, b] for a, b in {(i, j), (j, i)} if present[a, b]]
        if ways:
            traces.append(Trace(row, column, sweep.frequency[above_dc], np.array(ways)))
        elif column in (0, row):
            raise refusal(
                "multiplexer-trace-missing",
                "S{row}{column} is zero throughout",
                "Measure each port's reflection and its path to the common port; check {arg.common_port}.",
                path=sweep.source,
                row=i + 1,
                column=j + 1,
            )
    return tuple(traces)


def _check_ports(sweeps: tuple[Sweep, ...], common_port: int | None) -> None:
    if not sweeps:
        raise refusal("no-sweep", "no sweep was given", _WAYS)
    for sweep in sweeps:
        if len(sweeps) > 1 and sweep.ports != 2:
            cause = "this {ports}-port sweep is not one channel of a multiplexer"
            raise refusal("not-a-channel-sweep", cause, _WAYS, path=sweep.source, ports=sweep.ports)
    path, ports, channels = sweeps[0].source, sweeps[0].ports, sum(sweep.ports - 1 for sweep in sweeps)
    if channels < 2:
        cause = "this {ports}-port sweep is not a multiplexer"
        advice = _WAYS + " For a single filter, use {function.extract}."
        raise refusal("not-a-multiplexer", cause, advice, Call("extract"), path=path, ports=ports)
    for sweep in sweeps:
        if not sweep.frequency[-1] > 0:
            cause, advice = "the sweep has no point above 0 Hz", "Sweep the channels' bands."
            raise refusal("too-few-points", cause, advice, path=sweep.source)
    if channels > _MOST_CHANNELS:
        cause, advice = "there are {channels} channels", "Give 2 to {most}, or use {function.fit}."
        cures = [Call("fit")] * (len(sweeps) == 1)
        raise refusal(
            "too-many-channels", cause, advice, *cures, path=path, channels=channels, most=_MOST_CHANNELS
        )
    if common_port is not None and not (isinstance(common_port, Integral) and 1 <= common_port <= ports):
        cause, advice = (
            "there is no port {port}",
            "Give a {arg.common_port} from 1 to {ports}, or leave it out.",
        )
        raise refusal(
            "bad-common-port", cause, advice, Call(common_port=None), path=path, port=common_port, ports=ports
        )


def _check_sampling(through: Trace, plan: Plan, path: str) -> None:
    lowpass, edges = plan.band.lowpass(through.frequency), plan.band.frequency([-1, 1]).tolist()
    if not len(lowpass) or lowpass[0] > -1 or lowpass[-1] < 1 or abs(lowpass).max() < _LEAST_REACH:
        raise refusal(
            "channel-outside-sweep",
            "the band of port {port}, {band[0]:Hz} to {band[1]:Hz}, is not well inside the sweep",
            "Check {arg.f0} and {arg.bw}, or sweep wider.",
            path=path,
            port=plan.port,
            band=edges,
        )
    points, needed = int(np.sum(abs(lowpass) <= 1)), _POINTS_EACH * plan.order + 4
    if points < needed:
        raise refusal(
            "too-few-points-in-channel",
            "the band of port {port}, {band[0]:Hz} to {band[1]:Hz}, holds {points:#point}",
            "Check {arg.bw}, or sweep with at least {needed} points in it.",
            path=path,
            port=plan.port,
            band=edges,
            points=points,
            needed=needed,
        )


def _check_pass_band(through: Trace, plan: Plan, path: str) -> None:
    lowpass, level = abs(plan.band.lowpass(through.frequency)), abs(through.values)
    inside, outside = rms(level[lowpass <= 1]), rms(level[lowpass >= _LEAST_REACH])
    if inside < _WEAKEST or inside < outside:
        raise refusal(
            "channel-has-no-pass-band",
            "port {port} has no passband at {f0:Hz}: its transmission is {level_db:z.0f} dB there, and peaks "
            "at {peak:Hz} with {peak_db:z.0f} dB",
            "Check {arg.common_port}, and that {arg.f0} lists the channels in the order of their ports.",
            path=path,
            port=plan.port,
            f0=plan.band.f0,
            level_db=float(decibels(inside)),
            peak_db=float(decibels(level.max())),
            peak=float(through.frequency[np.argmax(level)]),
        )
    if outside > _LEAKIEST * inside:
        cause = "port {port} passes nearly as much outside its band as inside, so it is not a filter channel"
        advice = "Check the file, and {arg.bw}."
        raise refusal("channel-not-selective", cause, advice, path=path, port=plan.port)


def _check_passive_and_reciprocal(measurements: Measurements) -> None:
    for sweep in measurements.sweeps:
        if (gain := float(abs(sweep.s).max())) > _MOST_GAIN:
            cause = "|S| reaches {gain:.3g}, so this is not a passive multiplexer"
            advice = "Check the calibration, and the file's number format."
            raise refusal("multiplexer-has-gain", cause, advice, path=sweep.source, gain=gain)
    for trace in measurements.traces:
        forward, backward = trace.directions[[0, -1]]
        if rms(forward - backward) > max(rms(forward + backward) / 2, _ONE_WAY):
            raise refusal(
                "multiplexer-not-reciprocal",
                "S{row}{column} and S{column}{row} differ widely, so the device is not reciprocal",
                "Circulators and amplifiers cannot be de-embedded.",
                path=measurements.source(trace.row),
                row=measurements.ports[trace.row],
                column=measurements.ports[trace.column],
            )
