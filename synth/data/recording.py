"""Network data as a file holds it, and its way to a `Sweep`: sorted, as S-parameters, on real references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import check_size
from synth.data.references import to_real_references
from synth.data.sweep import Sweep
from synth.data.wording import counted, format_quantity

FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

_REPEATABLE = 0.05  # Two readings of S at one frequency differ by less than this, even on a noisy analyser.


@dataclass(frozen=True)
class Recording:
    """What a parser found. `values` is (frequency, port, port), in ohms and siemens where it has units.

    `parameter` is one of s, y, z, h and g. `z0` is (port,) or (frequency, port), and may be complex; then
    `waves` is scikit-rf's name for the definition of S. `numbers` are the file's own numbers for its ports,
    where those are not 1, 2, …
    """

    frequency: Array
    values: Array
    z0: Array
    parameter: str = "s"
    waves: str = "power"
    notes: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()

    def to_sweep(self, source: str, ports: Sequence[int] | None) -> Sweep:
        """The sweep of the given ports, or of all."""
        check_size(ports=self.values.shape[1], points=len(self.frequency))
        numbers = self.numbers or tuple(range(1, self.values.shape[1] + 1))
        picked = pick_ports(ports, numbers)
        if not (np.isfinite(self.values).all() and np.isfinite(self.frequency).all()):
            raise InputError("some values are too large to be real data", "Check the format and the units.")
        keep = [numbers.index(port) for port in picked]
        data = to_real_references(self, keep)
        if picked != numbers or picked != tuple(range(1, len(picked) + 1)):
            rest = "; the others are terminated in their reference impedances" * (len(picked) < len(numbers))
            data = data.noting(f"Took the file's ports {', '.join(map(str, picked))}, in that order{rest}.")
        data = _rising(data)
        return Sweep(data.frequency, data.values, data.z0, source, data.notes)

    def noting(self, *notes: str) -> "Recording":
        """The same data with more notes."""
        return replace(self, notes=self.notes + notes)


def pick_ports(ports: Sequence[int] | None, numbers: Sequence[int]) -> tuple[int, ...]:
    """The wanted port numbers, checked against those that the file has."""
    if ports is None:
        return tuple(numbers)
    present = ", ".join(map(str, numbers))
    for port in ports:
        if not isinstance(port, Integral) or port not in numbers:
            raise InputError(f"the file has no port {port!r}", f"Choose from {present}.")
    if not len(ports) or len(set(ports)) < len(ports):
        raise InputError("the list of ports is empty or names one twice", f"Choose from {present}.")
    return tuple(map(int, ports))


def to_complex(first: Array, second: Array, form: str) -> Array:
    """Complex values from pairs in a Touchstone form: "ri", or "ma" and "db" with angles in degrees."""
    if form == "ri":
        return first + 1j * second
    return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))


def from_traces(
    frequency: Array,
    traces: Mapping[tuple[int, int], Array],
    ports: Sequence[int] | None,
    parameter: str = "s",
) -> Recording:
    """A recording on 50 Ω from separate traces, keyed by (row, column). Reciprocity fills a missing half."""
    numbers = sorted({port for pair in traces for port in pair})
    check_size(ports=len(numbers), points=len(frequency))

    def missing(chosen: Sequence[int]) -> list[tuple[int, int]]:
        return [(i, j) for i in chosen for j in chosen if (i, j) not in traces]

    def names(pairs: Sequence[tuple[int, int]]) -> str:
        listed = [f"{parameter.upper()}{i}{',' * (max(i, j) > 9)}{j}" for i, j in pairs[:6]]
        return ", ".join(listed + ["…"] * (len(pairs) > 6))

    if missing(numbers) and parameter == "s":
        numbers = sorted(pick_ports(ports, numbers))
    if absent := [(i, j) for i, j in missing(numbers) if (j, i) not in traces]:
        raise InputError(f"the file lacks {names(absent)}", "Save all the parameters, best as Touchstone.")
    values = np.array([[traces[(i, j) if (i, j) in traces else (j, i)] for j in numbers] for i in numbers])
    data = Recording(frequency, values.transpose(2, 0, 1), np.full(len(numbers), 50.0), parameter)
    if mirrored := missing(numbers):
        data = data.noting(f"The file lacks {names(mirrored)}: filled in by reciprocity.")
    return replace(data, numbers=tuple(numbers))


def _rising(data: Recording) -> Recording:
    """The points in rising order of frequency, each frequency once."""
    frequency, s = data.frequency, data.values
    if frequency.min() < 0:
        raise InputError(f"a frequency is negative ({frequency.min():g} Hz)", "Remove those points.")
    steps = np.diff(frequency)
    if (steps > 0).all():
        return data
    if (steps < 0).any():
        data = data.noting("Sorted the points by rising frequency.")
    unique, first, group = np.unique(frequency, return_index=True, return_inverse=True)
    difference = abs(s - s[first[group]]).max(axis=(1, 2))
    if difference.max() > _REPEATABLE:
        raise InputError(
            f"{format_quantity(frequency[difference.argmax()], 'Hz', 10)} occurs more than once, "
            f"with S-parameters that differ by {difference.max():.2g}",
            "Save one sweep to a file, with enough digits to tell its frequencies apart.",
        )
    if repeats := len(frequency) - len(unique):
        data = data.noting(f"Left out {counted(repeats, 'repeated point')}, keeping the first of each.")
    return replace(data, frequency=unique, values=s[first])
