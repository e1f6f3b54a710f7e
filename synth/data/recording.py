"""Network data as a file holds it, and its way to a `Sweep`.

Each parser gives a `Recording`. From there on all formats are treated alike: the ports are picked, any other
parameters become S, each port gets one real reference impedance, and the points are sorted by frequency.
Every change is noted. The conversions themselves are scikit-rf's.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_size
from synth.data.sweep import Sweep, renormalised_note

FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}  # In hertz.

_REPEATABLE = 0.05  # Two readings of S at one frequency differ by less than this, even on a noisy analyser.
STANDARD_OHMS = 50.0  # Ohms: the reference of a port that has no real one of its own.
_NEAR_STANDARD = 0.1  # A field solver's port within this share of 50 Ω was meant to be 50 Ω.
# A line whose impedance stays within this share of one real value is taken to have that value.
_STEADY = 0.02
_WAVEGUIDE_OHMS = 150.0  # Above any practical coaxial or printed line.


@dataclass(frozen=True)
class Recording:
    """What a parser found. `values` is (frequency, port, port), in ohms and siemens where it has units.

    `parameter` is one of s, y, z, h and g. `z0` is (port,) or (frequency, port), and may be complex; then
    `waves` is scikit-rf's name for the definition of S. `numbers` are the file's own numbers for its ports,
    where those are not 1, 2, … A `title` is that of the sheet which it came from.
    """

    frequency: Array
    values: Array
    z0: Array
    parameter: str = "s"
    waves: str = "power"
    notes: tuple[Finding, ...] = ()
    numbers: tuple[int, ...] = ()
    title: str = ""

    def to_sweep(self, source: str, ports: Sequence[int] | None) -> Sweep:
        """The sweep of the given ports, or of all."""
        check_size(ports=self.values.shape[1], points=len(self.frequency))
        numbers = self.numbers or tuple(range(1, self.values.shape[1] + 1))
        picked = _pick_ports(ports, numbers)
        if not (np.isfinite(self.values).all() and np.isfinite(self.frequency).all()):
            cause = "some values are too large to be real data"
            raise refusal("values-overflow", cause, "Check the format and the units.")
        keep = [numbers.index(port) for port in picked]
        data = _to_real_references(self, keep)
        if picked != numbers or picked != tuple(range(1, len(picked) + 1)):
            cause = "Took the file's ports {ports}, in that order"
            cause += (
                "; the others are terminated in their reference impedances."
                if len(picked) < len(numbers)
                else "."
            )
            data = data.noting(Finding("ports-picked", cause, ports=picked))
        data = _rising(data)
        return Sweep(data.frequency, data.values, data.z0, source, data.notes)

    def noting(self, *notes: Finding) -> "Recording":
        """The same data with more notes."""
        return replace(self, notes=self.notes + notes)


def to_complex(first: Array, second: Array, form: str) -> Array:
    """Complex values from pairs in a Touchstone form: "ri", or "ma" and "db" with angles in degrees."""
    if form == "ri":
        return first + 1j * second
    magnitude = 10 ** (first / 20) if form == "db" else first
    return np.where(magnitude == 0, 0, magnitude * np.exp(1j * np.radians(second)))  # Zero has no angle.


def _pick_ports(ports: Sequence[int] | None, numbers: Sequence[int]) -> tuple[int, ...]:
    """The wanted port numbers, checked against those that the file has."""
    if ports is None:
        return tuple(numbers)
    for port in ports:
        if not isinstance(port, Integral) or port not in numbers:
            cause = "the file has no port {port!r}"
            raise refusal("no-such-port", cause, "Choose from {present}.", port=port, present=numbers)
    if not len(ports) or len(set(ports)) < len(ports):
        cause = "the list of ports is empty or names one twice"
        raise refusal("bad-ports", cause, "Choose from {present}.", present=numbers)
    return tuple(map(int, ports))


def _to_real_references(data: Recording, keep: list[int]) -> Recording:
    """S-parameters of the ports with the indices `keep`, with `z0` real and the same at all frequencies."""
    z0 = np.atleast_2d(data.z0)
    if data.parameter != "s":
        target = np.array([_real_reference(port) for port in z0.T])
        s = _convert(f"{data.parameter}2s", data.values, np.tile(target, (len(data.values), 1)))
        data = replace(data, values=s, z0=target, parameter="s")
        data = data.noting(
            Finding("converted-to-s", "Converted to S-parameters on {z0:g} Ω.", z0=_listed(target))
        )
    elif z0.imag.any() or (z0 != z0[0]).any() or (z0.real <= 0).any():
        # A higher mode that is cut off, and not asked for, stays terminated in its own impedance.
        live = [k for k, port in enumerate(z0.T) if k in keep or (port.real > 0).all()]
        data = _renormalise(_above_cut_off(_select(data, live)))
        keep = [live.index(k) for k in keep]
    else:
        data = replace(data, z0=z0[0].real)
    return _select(data, keep)


def _select(data: Recording, keep: list[int]) -> Recording:
    if keep == list(range(data.values.shape[1])):
        return data
    return replace(data, values=data.values[:, keep][:, :, keep], z0=data.z0[..., keep])


def _above_cut_off(data: Recording) -> Recording:
    """The points at which every port's mode propagates. Only there can S be referred to a real impedance."""
    z0 = np.broadcast_to(data.z0, data.values.shape[:2])
    carries = (z0.real > 0).all(axis=1)
    if not carries.any():
        raise refusal(
            "port-cut-off",
            "a port impedance has no positive real part ({z0:.4g} Ω), "
            "so that port's mode is cut off and carries no power",
            "Export the data renormalised to 50 Ω, or pick ports that propagate.",
            z0=z0[0, z0[0].real.argmin()],
        )
    data = replace(data, frequency=data.frequency[carries], values=data.values[carries], z0=z0[carries])
    if not carries.all():
        cause = "Left out the points at which a port is cut off: {count} in all."
        data = data.noting(Finding("cut-off-points", cause, count=int((~carries).sum())))
    return data


def _renormalise(data: Recording) -> Recording:
    """Change the references, except at waveguide ports: a filter is matched to its guide's own mode."""
    order = np.argsort(data.frequency)
    guided = np.array([_is_waveguide(port) for port in data.z0[order].T])
    target = np.where(
        guided, np.median(data.z0.real, axis=0).round(), [_real_reference(port) for port in data.z0.T]
    )
    old = np.where(guided, target, data.z0)
    if guided.any():
        cause = "Waveguide ports stay referred to their own mode at each frequency; {z0:g} Ω is nominal."
        data = data.noting(Finding("waveguide-ports", cause, z0=_listed(target[guided])))
    if (old != target).any():
        new = np.tile(target, (len(old), 1))
        data = replace(data, values=_convert("renormalize_s", data.values, old, new, data.waves, data.waves))
        data = data.noting(renormalised_note(_listed(target[~guided])))
    return replace(data, z0=target)


def _is_waveguide(z0: Array) -> bool:
    """Whether an impedance is high, nearly real, and falls with frequency, as that of a TE mode does."""
    middle = z0[len(z0) // 2]
    falls = z0[-1].real < z0[0].real or z0[0].imag > z0[0].real  # Below cut-off it is inductive.
    return bool(falls and middle.real > _WAVEGUIDE_OHMS and abs(middle.imag) < _STEADY * middle.real)


def _real_reference(z0: Array) -> float:
    """The real reference for a port: its own where it has one, else 50 Ω."""
    typical = float(np.median(z0.real))
    if typical > 0 and (z0 == typical).all():
        return typical
    if abs(z0 - typical).max() < _STEADY * typical and abs(typical / STANDARD_OHMS - 1) > _NEAR_STANDARD:
        return float(f"{typical:.3g}")
    return STANDARD_OHMS


def _convert(function: str, *arguments: object) -> Array:
    """Call one of scikit-rf's conversions, and refuse data for which it has no answer."""
    import skrf.network

    try:
        with warnings.catch_warnings(action="ignore"):
            s = getattr(skrf.network, function)(*arguments)
        if np.isfinite(s).all():
            return s
    except np.linalg.LinAlgError:
        pass
    raise refusal(
        "singular-data",
        "the data is singular at some frequency, so it cannot be converted",
        "Export it as S-parameters on 50 Ω.",
    )


def _listed(z0: Array) -> list[float]:
    """The ports' impedances for a note: one, if all are the same."""
    return (z0[:1] if (z0 == z0[0]).all() else z0).tolist()


def _rising(data: Recording) -> Recording:
    """The points in rising order of frequency, each frequency once."""
    frequency, s = data.frequency, data.values
    if frequency.min() < 0:
        cause = "a frequency is negative ({frequency:g} Hz)"
        raise refusal("negative-frequency", cause, "Remove those points.", frequency=frequency.min())
    steps = np.diff(frequency)
    if (steps > 0).all():
        return data
    if (steps < 0).any():
        data = data.noting(Finding("points-sorted", "Sorted the points by rising frequency."))
    unique, first, group = np.unique(frequency, return_index=True, return_inverse=True)
    difference = abs(s - s[first[group]]).max(axis=(1, 2))
    if difference.max() > _REPEATABLE:
        raise refusal(
            "repeated-frequency",
            "{frequency:.10Hz} occurs more than once, with S-parameters that differ by {difference:.2g}",
            "Save one sweep to a file, with enough digits to tell its frequencies apart.",
            frequency=frequency[difference.argmax()],
            difference=difference.max(),
        )
    if repeats := len(frequency) - len(unique):
        cause = "Left out {count:#repeated point}, keeping the first of each."
        data = data.noting(Finding("repeated-points", cause, count=repeats))
    return replace(data, frequency=unique, values=s[first])
