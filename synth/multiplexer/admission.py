"""Refusal of data that cannot be the multiplexer that was described, before any time is spent on it."""

import numpy as np
from scipy.interpolate import CubicSpline

from synth.data.arrays import decibels, rms
from synth.data.errors import InputError
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.measurements import Measurements, common_first
from synth.multiplexer.model import Layout
from synth.multiplexer.plan import Plan
from synth.multiplexer.samples import Samples, Trace

_POINTS_EACH = 3  # Frequencies in a pass band for each resonator, at least.
_MOST_POINTS = 2000  # Frequencies in a channel's window that are kept, which bounds the memory.
_MOST_GAIN = 1.5  # Of any entry. Calibration errors stay far below this.
_MOST_JUNCTION_GAIN = 1.05  # Less is put down to calibration, and is taken off.
_ONE_WAY = 0.15  # An rms difference between the two directions that is no noise.
_WEAKEST = 0.02  # The rms transmission of a pass band, at least: −34 dB.
_LEAST_REACH = 1.3  # How far in Ω the sweep must pass one edge of a band, to show the port's delay.


def admit(measurements: Measurements, plans: list[Plan]) -> tuple[Layout, Samples]:
    """The layout and the samples to fit, if each channel is where its plan says."""
    for port, plan in enumerate(plans, 1):
        through = next(t for t in measurements.traces if (t.row, t.column) == (port, 0))
        if problem := _sampling_fault(through, plan) or _pass_band_fault(through, plan):
            raise measurements.refusal(port, *problem)
    for sweep in measurements.sweeps:
        if (gain := abs(sweep.s).max()) > _MOST_GAIN:
            cause = f"|S| reaches {gain:.3g}, so this is no passive multiplexer"
            raise sweep.refusal(cause, "Check the calibration, and the file's number format.")
    for trace in measurements.traces:
        forward, backward = trace.directions[[0, -1]]
        if rms(forward - backward) > max(rms(forward + backward) / 2, _ONE_WAY):
            first, second = measurements.ports[trace.row], measurements.ports[trace.column]
            cause = f"S{first}{second} and S{second}{first} differ widely, so the device is not reciprocal"
            raise measurements.refusal(trace.row, cause, "Circulators and amplifiers cannot be de-embedded.")
    bands = [plan.band for plan in plans]
    samples = Samples.near(measurements.traces, bands)
    return Layout(tuple(plans), (float(samples.frequency[0]), float(samples.frequency[-1]))), samples.thinned(
        bands, _MOST_POINTS
    )


def _sampling_fault(trace: Trace, plan: Plan) -> tuple[str, str] | None:
    lowpass, needed = plan.band.lowpass(trace.frequency), _POINTS_EACH * plan.guess.order + 4
    band = f"the band of port {plan.port}, {_between(*plan.band.frequency([-1, 1]))},"
    if not len(lowpass) or lowpass[0] > -1 or lowpass[-1] < 1 or abs(lowpass).max() < _LEAST_REACH:
        return f"{band} is not well inside the sweep", "Check --f0 and --bw, or sweep wider."
    if (count := np.sum(abs(lowpass) <= 1)) < needed:
        return f"{band} holds {count} points", f"Check --bw, or sweep with at least {needed} points in it."
    return None


def _pass_band_fault(trace: Trace, plan: Plan) -> tuple[str, str] | None:
    lowpass, level = abs(plan.band.lowpass(trace.frequency)), abs(trace.values)
    inside, outside = rms(level[lowpass <= 1]), rms(level[lowpass > _LEAST_REACH - 1e-9])
    cure = "Check --common-port, and that --f0 lists the channels in the order of their ports."
    if inside < _WEAKEST or inside < outside:
        peak = format_quantity(trace.frequency[np.argmax(level)], "Hz")
        return (
            f"port {plan.port} has no pass band at {format_quantity(plan.band.f0, 'Hz')}: "
            f"it passes {decibels(inside):.0f} dB there, and most, {decibels(level.max()):.0f} dB, at {peak}",
            cure,
        )
    if outside > 0.7 * inside:
        cause = f"port {plan.port} passes nearly as much outside its band as inside, so it is no channel"
        return cause, "Check the file, and --bw."
    return None


def check_bypasses(plans: list[Plan]) -> None:
    """Refuse channels whose outer port is coupled straight to an unknown junction."""
    for plan in plans:
        if plan.inner[0]:
            cause = f"the coupling S-L of port {plan.port} leaves the junction in view at every frequency"
            raise InputError(cause, "Give the junction with --junction, or leave that coupling out.")


def known_junction(sweep: Sweep, measurements: Measurements, layout: Layout) -> KnownJunction:
    """A junction's own sweep, whose ports are numbered as the multiplexer's, interpolated over the span."""
    count, common = len(measurements.ports), measurements.ports[0]
    if sweep.ports != count:
        raise sweep.refusal(
            f"the junction has {sweep.ports} ports", f"Give one with {count}, as the multiplexer has."
        )
    position = layout.position(sweep.frequency)
    if position[0] > -1 + 1e-9 or position[-1] < 1 - 1e-9:
        raise sweep.refusal(
            f"the junction's sweep covers {_between(*sweep.frequency[[0, -1]])}",
            f"Give one that covers {_between(*layout.span)}.",
        )
    if sweep.z0[common - 1] != measurements.z0[0]:
        cause = "the junction's common port has another reference impedance than the multiplexer's"
        raise sweep.refusal(cause, "Renormalise them to one impedance.")
    if (gain := np.linalg.norm(sweep.s, 2, axis=(1, 2)).max()) > _MOST_JUNCTION_GAIN:
        raise sweep.refusal(
            f"the junction has a gain of {gain:.3g}", "Give a passive one; check the calibration."
        )
    order = common_first(count, common)
    s = sweep.s[:, order][:, :, order]
    return KnownJunction(CubicSpline(position, (s + s.mT) / 2))


def _between(low: float, high: float) -> str:
    return f"{format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')}"
