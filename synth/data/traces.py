"""Sweeps that are saved trace by trace, and their way to a `Recording`.

A table, a CITI file and an MDIF file each hold named columns. One sweep's columns may be spread over several
blocks, sheets or files, and one file may hold several sweeps. So columns are first joined into sweeps, and
only then are the ports numbered and the complex values formed.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import MAX_SWEEPS, MAX_VALUES, check_count, check_size
from synth.data.recording import STANDARD_OHMS, Recording, to_complex
from synth.data.sweep import no_phase
from synth.data.wording import quoted

# The receiving port, the driven port, and the part: complex, re, im, mag, db, deg, rad or angle.
Column = tuple[str, str, str]

_AS_TOUCHSTONE = "Save all the S-parameters with their phases, best as Touchstone."
_SAME_POINT = 1e-3  # Of the step: frequencies that differ by less were only rounded differently.
_MODE = re.compile(r"(.*?)(?::(\d{1,3})|\((\d{1,3})\))?", re.DOTALL)  # HFSS's 2:1, and CST's 2(1).
_ARRAY = re.compile(r"([syz])(?:[(\[](\d{1,3}),(\d{1,3})[)\]]|(\d)(\d)|)", re.IGNORECASE)
_IMPEDANCE = re.compile(r"portz[(\[](\d{1,3})[)\]]", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:[a-z _]*port|p|t|term)?[ _]?(\d{1,3})", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TraceSet:
    """Columns over the same frequencies. Ports have the names that the file gives them.

    `z0` holds the reference impedances that the file states. `variables` are the values of any other swept
    parameters, and `title` is the name of the block or sheet: by these, a sweep is chosen among several.
    """

    frequency: Array
    columns: Mapping[Column, Array]
    z0: Mapping[str, Array | complex] = field(default_factory=dict)
    parameter: str = "s"
    variables: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    notes: tuple[Finding, ...] = ()

    @property
    def transmits(self) -> bool:
        """Whether it holds a trace between two ports."""
        return any(row != column for row, column, _ in self.columns)

    def shares_frequencies(self, other: "TraceSet") -> bool:
        """Whether both were taken at the same points."""
        mine, theirs = self.frequency, other.frequency
        step = abs(np.diff(mine)).min(initial=abs(mine[0]))
        return len(mine) == len(theirs) and np.allclose(mine, theirs, 1e-12, _SAME_POINT * step, True)

    def repeated_in(self, other: "TraceSet") -> list[str]:
        """The names of the traces that both hold. A magnitude here and its phase there are no repeat."""
        kinds = {"db": "mag", "rad": "deg", "angle": "deg"}
        mine, theirs = (
            {
                (row, column, kind)
                for row, column, part in each.columns
                for kind in (("re", "im", "mag", "deg") if part == "complex" else [kinds.get(part, part)])
            }
            for each in (self, other)
        )
        return sorted({trace_name(row, column) for row, column, _ in mine & theirs})

    def joined(self, other: "TraceSet") -> "TraceSet":
        """The columns of both."""
        for port in self.z0.keys() & other.z0.keys():
            if not np.allclose(self.z0[port], other.z0[port]):
                cause = "the traces have different reference impedances at port {port}"
                raise refusal("traces-differ", cause, "Save them all on the same one.", port=port)
        return replace(
            self,
            columns={**self.columns, **other.columns},
            z0={**self.z0, **other.z0},
            notes=tuple(dict.fromkeys(self.notes + other.notes)),
        )

    def recording(self) -> Recording:
        """The traces as a matrix at each frequency. One that is absent is not a number there."""
        if not self.columns:
            cause = "the file holds no S-, Y- or Z-parameters"
            raise refusal("no-network-parameters", cause, "Save arrays such as S[1,1].")
        number, notes = _port_numbers([port for key in self.columns for port in key[1::-1]])
        numbers, points = sorted(number.values()), len(self.frequency)
        check_size(ports=len(numbers), points=points)
        check_count(2 * points * len(numbers) ** 2, MAX_VALUES, "numbers", "Save fewer points or ports.")
        traces: dict[tuple[str, str], dict[str, Array]] = {}
        for (row, column, part), values in self.columns.items():
            traces.setdefault((row, column), {})[part] = values
        held = {pair: {x for x in parts if np.isfinite(parts[x]).any()} for pair, parts in traces.items()}
        if bare := [pair for pair, parts in held.items() if parts and parts <= {"db", "mag", ""}]:
            raise no_phase([trace_name(*pair) for pair in bare])
        values = np.full((points, len(numbers), len(numbers)), complex(np.nan, np.nan))
        for pair, parts in traces.items():
            row_index, column_index = (numbers.index(number[port]) for port in pair)
            values[:, row_index, column_index] = _complex(trace_name(*pair), parts)
        ports = sorted(number, key=number.__getitem__)
        if any(port not in self.z0 for port in ports):
            cause = "Took 50 Ω, since the file states no reference impedance."
            notes.append(Finding("assumed-50-ohms", cause))
        z0 = np.column_stack([np.broadcast_to(self.z0.get(port, STANDARD_OHMS), points) for port in ports])
        return Recording(
            self.frequency, values, z0, self.parameter, notes=(*self.notes, *notes), numbers=tuple(numbers)
        )


def gathered(sets: Iterable[TraceSet]) -> list[TraceSet]:
    """The sweeps among some sets of traces: each set joins the first that lacks its traces."""
    sweeps: list[TraceSet] = []
    for count, new in enumerate(sets, 1):
        check_count(count, MAX_SWEEPS, "sweeps or more", "Export only those that you need.")
        for k, old in enumerate(sweeps):
            alike = (old.variables, old.parameter) == (new.variables, new.parameter)
            if alike and not old.repeated_in(new) and old.shares_frequencies(new):
                sweeps[k] = old.joined(new)
                break
        else:
            sweeps.append(new)
    return sweeps


def network_arrays(frequency: Array, arrays: Mapping[str, Array]) -> TraceSet:
    """The set in complex arrays with the names of ADS: S[2,1] or S21, and PortZ[1]. S goes before Y or Z."""
    found: dict[str, dict[Column, Array]] = {}
    z0: dict[str, Array | complex] = {}
    for name, values in arrays.items():
        if match := _ARRAY.fullmatch(name):
            row, column = (str(int(match[k] or match[k + 2] or 1)) for k in (2, 3))
            found.setdefault(match[1].lower(), {})[row, column, "complex"] = values
        elif match := _IMPEDANCE.fullmatch(name):
            z0[str(int(match[1]))] = values
    parameter = min(found, default="s")
    return TraceSet(frequency, found.get(parameter, {}), z0, parameter)


def is_network_array(name: str) -> bool:
    """Whether `network_arrays` has a use for an array of this name."""
    return bool(_ARRAY.fullmatch(name) or _IMPEDANCE.fullmatch(name))


def trace_name(row: object, column: object, parameter: str = "s") -> str:
    """A trace's name, as in S21, S(12,1) or S(out,in)."""
    short = re.fullmatch(r"\d\d", f"{row}{column}")
    return parameter.upper() + (f"{row}{column}" if short else f"({row},{column})")


def _port_numbers(names: Sequence[str]) -> tuple[dict[str, int], list[Finding]]:
    """Each port's number: its own if its name is one. Otherwise first modes come first, in natural order."""
    parts = {name: match for name in names if (match := _MODE.fullmatch(name))}
    modes = {name: int(match[2] or match[3] or 1) for name, match in parts.items()}
    own = {name: int(found[1]) for name, match in parts.items() if (found := _NUMBERED.fullmatch(match[1]))}
    if len(set(own.values()) - {0}) == len(parts):
        return own, []

    def place(name: str) -> tuple[int, bool, list[int]]:
        digits = re.findall(r"\d{1,9}", parts[name][1])
        return modes[name], name.lower().startswith(("out", "load")), list(map(int, digits))

    number = {name: k for k, name in enumerate(sorted(parts, key=place), 1)}
    listed = [f"{k} is {quoted(name)}" for name, k in number.items()]
    return number, [Finding("named-ports", "Numbered the file's named ports: {ports}.", ports=listed)]


def _complex(name: str, parts: Mapping[str, Array]) -> Array:
    if "complex" in parts:
        return parts["complex"]
    if "re" in parts and "im" in parts and np.isnan(parts["re"]).all() == np.isnan(parts["im"]).all():
        return to_complex(parts["re"], parts["im"], "ri")
    degrees = np.degrees(parts["rad"]) if "rad" in parts else parts.get("deg", parts.get("angle"))
    if degrees is None or not parts.keys() & {"db", "mag"}:
        cause = "{name} has neither real and imaginary columns, nor magnitude and phase"
        raise refusal("no-complex-values", cause, _AS_TOUCHSTONE, name=name)
    if not parts.keys() & {"rad", "deg"} and 0 < np.fmax.reduce(abs(degrees)) <= 2 * np.pi:
        cause = "the phase of {name} may be in degrees or radians"
        raise refusal("no-phase-unit", cause, "Add (deg) or (rad) to its name.", name=name)
    if "db" in parts:
        return to_complex(parts["db"], degrees, "db")
    if (parts["mag"] < 0).any():
        cause, advice = "the magnitude of {name} is negative", "Add (dB) to its name if it is in decibels."
        raise refusal("negative-magnitude", cause, advice, name=name)
    return to_complex(parts["mag"], degrees, "ma")
