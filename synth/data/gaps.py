"""What a file lacks: whole traces that were not measured, and single points that are not numbers.

Programs mark a trace that they did not measure in many ways: they leave it out, or write zeros, 0 dB, −200 dB
or nan. All become exact zeros here, which is how the rest of the package knows such a trace.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.recording import Recording
from synth.data.traces import trace_name
from synth.data.wording import abridged

_POINTS_PER_GAP = 100  # One bad point in so many may be left out. More than that are a fault of the file.
_OVERFLOW = 9e37  # An analyser writes 9.9e37 for infinity, and 9.91e37 for nan.
_FLOOR = 1e-4  # No measurement stays exactly constant, this far down, while others vary.
_IMPOSSIBLE_POWER = 1.05  # A row or column of a passive S holds a power of 1 at most.
_LISTED = 6  # Traces or frequencies that a message names.


def without_gaps(data: Recording, ports: Sequence[int] | None) -> Recording:
    """The recording with numbers throughout. Its notes speak only of the wanted `ports`."""
    absent = np.isnan(data.values[0])
    if absent.any():
        absent = np.isnan(data.values).all(axis=0)
    if absent.all():
        raise refusal("not-finite", "none of the values is a number", "Save the sweep again with its data.")
    data = _without_bad_points(data, absent)
    absent |= _placeholders(data, absent)
    return _completed(data, absent, ports) if absent.any() else data


def _without_bad_points(data: Recording, absent: Array) -> Recording:
    z0 = np.broadcast_to(data.z0, data.values.shape[:2])
    good = ((abs(data.values) < _OVERFLOW) | absent).all(axis=(1, 2))
    good &= np.isfinite(data.frequency) & np.isfinite(z0).all(axis=1)
    if good.all():
        return data
    bad, most = data.frequency[~good], max(1, len(good) // _POINTS_PER_GAP)
    if len(bad) > most or not good.any():
        cause = "{count:,} of the {points:,} points are not finite numbers, the first at {frequency:.10Hz}"
        advice = "Save the sweep again, or delete those points."
        raise refusal("not-finite", cause, advice, count=len(bad), points=len(good), frequency=bad[0])
    cause = "Left out {count:#point} whose values are not finite numbers, at {frequencies:.10Hz}"
    cause += " and further on." if len(bad) > _LISTED else "."
    note = Finding("bad-points", cause, count=len(bad), frequencies=bad[:_LISTED].tolist())
    return replace(data, frequency=data.frequency[good], values=data.values[good], z0=z0[good]).noting(note)


def _placeholders(data: Recording, absent: Array) -> Array:
    """The traces that are constant at a value which cannot have been measured."""
    first = data.values[0]
    constant = (data.values[-1] == first) & (first != 0)
    if data.parameter != "s" or not constant.any():
        return np.zeros_like(absent)
    steady = (data.values == first).all(axis=0)
    if (steady | absent).all():
        return np.zeros_like(absent)
    power = np.where(absent, 0, abs(data.values) ** 2)
    impossible = power.sum(axis=1).max(axis=0) > _IMPOSSIBLE_POWER
    impossible = impossible | (power.sum(axis=2).max(axis=0) > _IMPOSSIBLE_POWER)[:, None]
    return constant & steady & ((abs(first) < _FLOOR) | ((first == 1) & impossible))


def _completed(data: Recording, absent: Array, ports: Sequence[int] | None) -> Recording:
    """Reciprocity gives a trace whose port was driven. The others are zero, as in a one-path sweep."""
    numbers = data.numbers or range(1, len(absent) + 1)
    wanted = np.array([ports is None or number in ports for number in numbers])

    def names(traces: Array) -> list[str]:
        places = np.argwhere(traces & wanted & wanted[:, None])
        return abridged((trace_name(numbers[i], numbers[j], data.parameter) for i, j in places), _LISTED)

    values = np.where(absent, 0, data.values)
    mirrored = absent & ~absent.T & values.any(axis=(0, 1))
    data, z0 = replace(data, values=np.where(mirrored, values.mT, values)), np.atleast_2d(data.z0)
    if filled := names(mirrored):
        cause = "The file lacks {names}: filled in by reciprocity."
        data = data.noting(Finding("filled-by-reciprocity", cause, names=filled))
    lacking = names(absent & ~mirrored)
    needs_all = data.parameter != "s" or z0.imag.any() or (z0 != z0[0]).any()
    if needs_all and (absent & ~mirrored).any():
        cause = "the file lacks {names}, so it cannot be converted to S-parameters on a real impedance"
        advice = "Save all the parameters, best as Touchstone."
        raise refusal("missing-parameters", cause, advice, names=lacking or ["some parameters"])
    if lacking:
        cause = "The file holds no data for {names}, so that part of the response was not measured."
        data = data.noting(Finding("unmeasured-traces", cause, names=lacking))
    return data
