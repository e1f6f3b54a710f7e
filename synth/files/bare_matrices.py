"""The bare coupling matrices that other tools write: their labels, their ports and their units.

A table may be N+2 or N×N, whole or one triangle. Labels give the order of its rows and columns. It does not
state its units, so each usual convention is tried, and the response decides: a filter is matched over its
passband, and a matrix that is read in the wrong units is not.

| Convention | Between resonators | At a port |
|---|---|---|
| Normalised | M | M |
| Coupling bandwidths, in Hz to GHz | bw·M | bw·M², bw·M, M or Qe |
| Coupling coefficients | k = M·bw/f0 | 1/Qe, M·bw/f0, 1/√Qe, M or Qe |

Here Qe = f0/(bw·M²). The diagonal may hold the resonators' frequencies. Offsets from f0 are not converted,
since tools differ in their sign, and a mirrored response is matched just as well.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.bands import MATCHED, far_reflection
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import scattering
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_order
from synth.data.numerals import looks_numeric, to_number
from synth.data.tables import Row, Table, parse_table, without_labels
from synth.data.text import FilePath
from synth.files.headings import lines_above, plain, words

_SOURCE = re.compile(r"s|src|source|in|input|p(ort)?1")
_LOAD = re.compile(r"l|load|out|output|p(ort)?2")
_NUMBERED = re.compile(r"[a-z]*#?(\d{1,3})")  # A resonator, as 3, R3 or "Cavity 3".
_UNITS = {"MHz": 1e6, "GHz": 1e9, "kHz": 1e3, "Hz": 1.0}
_PASSBAND = np.linspace(-1, 1, 101)
_INNER = 10  # Points at each end of the passband that belong to its edge.
_LEVEL = 0.95  # Ripples within this ratio count as equal.
_BEYOND = 1.02  # An Ω just outside the passband.
_WELL_MATCHED = 0.26  # |S11| for 11.7 dB of return loss. An N×N matrix that is read as N+2 gives over 0.5.
_USUAL = 0.25, 4.0  # The range of the largest normalised coupling, in a filter that fills its band.
_NEAR = 0.25  # A resonator's frequency is within this share of f0, or within the bandwidth if that is more.
_FAR = 50  # A normalised offset of 25 bandwidths, which no filter has in every resonator.
_DETUNED = 2e-3  # A smaller normalised offset of a resonator is rounding, and its sign does not matter.


class BareTable(NamedTuple):
    """A symmetric N+2 matrix in its file's units, and whether its `ports` are labelled, given or assumed."""

    values: Array
    ports: str


class _Reading(NamedTuple):
    """The normalised matrix by one convention, its worst |S11| in the passband, and the convention."""

    values: Array
    mismatch: float
    unit: str
    ports: str


def bare_table(text: str, path: FilePath, port_couplings: tuple[float, float] | None) -> BareTable:
    """The matrix in a table of numbers, with the source first and the load last."""
    values, labels = _labelled(parse_table(text, path), text)
    for triangle in (np.triu(values), np.tril(values)):
        if (values == triangle).all():  # Papers often print one half.
            values = triangle + triangle.T - np.diag(np.diag(values))
    order, has_ports = _node_order(labels) if labels else (range(len(values)), False)
    values = values[np.ix_(order, order)]
    if port_couplings is not None:
        if has_ports:
            raise needless_port_couplings()
        values = _with_ports(values, port_couplings)
    elif not has_ports:
        _check_has_ports(values)
    check_order(len(values) - 2)
    CouplingMatrix(values - np.diag(values.diagonal()), 1, 1)  # Frequencies must not hide an asymmetry.
    ports = "labelled" if has_ports else "assumed" if port_couplings is None else "given"
    return BareTable(values / 2 + values.T / 2, ports)


def normalised(table: BareTable, band: Band) -> tuple[Array, list[Finding]]:
    """The normalised matrix, with notes on what was converted and what is in doubt."""
    with np.errstate(all="ignore"):
        values, notes = _in_normalised_units(table, band)
        if table.ports == "assumed" and not _has_port_rows(values):
            cause = (
                "The table was read as an N+2 matrix of {order:#resonator}, with the source first and the "
                "load last, but it may be an N×N matrix of {size}."
            )
            advice = (
                "If it is N×N, it needs {arg.port_couplings}; {function.export} can then save it as a "
                "matrix.json. If it is N+2, label its rows S, 1, …, L."
            )
            size = len(values)
            notes.append(Finding("matrix-may-lack-ports", cause, advice, order=size - 2, size=size))
        inner = values[1:-1, 1:-1]
        if table.ports == "given" and len(inner) > 3 and _mismatch(inner) < _WELL_MATCHED < _mismatch(values):
            cause = "The table was read as N×N, but only as an N+2 matrix is it matched over the passband."
            advice = "If its first and last rows are the ports, leave out {arg.port_couplings}."
            notes.append(Finding("matrix-may-have-ports", cause, advice, Call(port_couplings=None)))
    return values, notes


def needless_port_couplings() -> InputError:
    """The refusal of port couplings for an N+2 matrix."""
    cause = "the matrix has rows for its source and load, and so its own port couplings"
    advice = "Leave out {arg.port_couplings}, which is for an N×N matrix."
    return refusal("needless-port-couplings", cause, advice, Call(port_couplings=None))


def _labelled(table: Table, text: str) -> tuple[Array, list[str]]:
    """A square table whose columns are in the order of its rows, and their labels if it has any."""
    rows, above = table.rows, []
    while rows and not any(map(looks_numeric, rows[0].cells)):
        rows = rows[1:]
    if len(rows) > 1 and _is_heading(rows[0].cells, len(rows) - 1):
        above, rows = list(rows[0].cells[1 - len(rows) :]), rows[1:]
    elif rows:
        headings = {row.line: row.cells for row in table.rows}
        lines = (headings.get(number) or words(line) for number, line in lines_above(text, rows[0].line))
        above = next((list(x[-len(rows) :]) for x in lines if _is_heading(x, len(rows))), [])
    beside = [row.cells[0] for row in rows]
    if all(len(row.cells) == len(rows) + 1 for row in rows) and _are_labels(beside):
        rows = tuple(Row(line, cells[1:]) for line, cells in rows)
    else:
        beside = []
    values = without_labels(replace(table, rows=rows)).numbers()
    if values.shape[0] != values.shape[1]:
        cause = "the table has {rows} rows of {columns} numbers, so it is no coupling matrix"
        advice = "Give a square matrix, or a matrix.json."
        raise refusal("bad-matrix-shape", cause, advice, rows=len(values), columns=values.shape[1])
    above, beside = ([_node(cell) for cell in cells] for cells in (above, beside))
    if above and sorted(above) == sorted(beside):
        values = values[:, [above.index(label) for label in beside]]
    labels = above if not beside or ("S" in above and "S" not in beside) else beside
    return values, labels if len(labels) == len(values) else []


def _node(label: str) -> str:
    """A label as S, L, a resonator's number, or else its own text."""
    if (number := to_number(label, ",")) is not None:  # A spreadsheet may write the label 1 as 1.00.
        return f"{number.real:.15g}"
    name = plain(label)
    if _SOURCE.fullmatch(name) or _LOAD.fullmatch(name):
        return "S" if _SOURCE.fullmatch(name) else "L"
    return str(int(match[1])) if (match := _NUMBERED.fullmatch(name)) else name


def _are_labels(cells: Sequence[str]) -> bool:
    """Whether cells name nodes: each another, by words or by counting from 0 or 1 in any order."""
    nodes = list(map(_node, cells))
    if len(set(nodes)) < len(nodes) or "" in nodes:
        return False
    if all(map(looks_numeric, cells)):
        return any(set(nodes) == {str(k + first) for k in range(len(nodes))} for first in (0, 1))
    return all(node.isdecimal() or not looks_numeric(cell) for node, cell in zip(nodes, cells, strict=True))


def _is_heading(cells: Sequence[str], size: int) -> bool:
    """Whether a row labels the columns of a matrix of this size, after any corner cell."""
    if len(cells) not in (size, size + 1) or (len(cells) > size and looks_numeric(cells[0])):
        return False
    nodes = list(map(_node, cells[-size:]))
    return _are_labels(cells[-size:]) and ({"S", "L"} <= set(nodes) or all(map(str.isdecimal, nodes)))


def _node_order(labels: list[str]) -> tuple[Sequence[int], bool]:
    """The rows from the source, through the resonators, to the load; and whether the ports are labelled."""
    has_ports = len(labels) > 2 and {"S", "L"} <= set(labels)
    inner = [k for k, label in enumerate(labels) if not (has_ports and label in ("S", "L"))]
    if all(labels[k].isdecimal() for k in inner):
        inner.sort(key=lambda k: int(labels[k]))
    return [labels.index("S"), *inner, labels.index("L")] if has_ports else inner, has_ports


def _check_has_ports(values: Array) -> None:
    """Refuse a matrix whose first and last rows are resonators: ports have no self-coupling.

    Only a band-stop filter's source may have one, beside a source-load coupling near 1.
    """
    if len(values) < 3 or values[-1, -1] or (values[0, 0] and far_reflection(values) > MATCHED):
        raise refusal(
            "matrix-without-ports",
            "this looks like an N×N matrix, which lacks the couplings to the source and the load",
            "It needs {arg.port_couplings}, which are normalised even if the table is in MHz; "
            "{function.export} can then save it as a matrix.json. If it is N+2, label its rows S, 1, …, L.",
        )


def _with_ports(values: Array, port_couplings: tuple[float, float]) -> Array:
    if len(port_couplings) != 2 or not all(math.isfinite(m) and m for m in port_couplings):
        advice = "Give M_S1 and M_NL, two numbers that are not 0."
        raise refusal("bad-port-couplings", "the port couplings are unusable", advice)
    full = np.pad(values, 1)
    full[0, 1] = full[1, 0] = port_couplings[0]
    full[-1, -2] = full[-2, -1] = port_couplings[1]
    return full


def _reflection(values: Array) -> Array:
    """|S11| over the passband, without loss."""
    if abs(values).max() < 1e6:
        with suppress(np.linalg.LinAlgError):
            return np.nan_to_num(abs(scattering(values, 0.0, _PASSBAND)[:, 0, 0]), nan=1)
    return np.ones(len(_PASSBAND))


def _mismatch(values: Array) -> float:
    return float(_reflection(values).max())


def _fills_band(reading: _Reading) -> bool:
    """Whether the passband ends at the band's edges."""
    beyond = abs(scattering(reading.values, 0.0, np.array([-_BEYOND, _BEYOND]))[:, 0, 0])
    return bool(beyond.min() > 1.01 * reading.mismatch)


def _is_equiripple(values: Array) -> bool:
    """Whether |S11| at both band edges is level with the ripple, as in a Chebyshev design for this band."""
    reflection = _reflection(values)
    levels = [reflection[0], reflection[-1], reflection[_INNER:-_INNER].max()]
    return bool(min(levels) > _LEVEL * reflection.max())


def _has_port_rows(values: Array) -> bool:
    """Whether the values show that the first and last rows, which have no self-coupling, are the ports."""
    inner, reflection = values[1:-1, 1:-1], _reflection(values)
    if far_reflection(values) < MATCHED:  # A through line, as in a band-stop filter.
        return True
    if len(inner) < 2:
        return False
    if inner.diagonal().all():  # All resonators are offset, so two rows that are not are no resonators.
        return True
    dual_band = reflection[[0, -1]].max() < _WELL_MATCHED and reflection.max() > 0.99
    maximally_flat = np.allclose(reflection, (1 + _PASSBAND ** (-2.0 * len(inner))) ** -0.5, atol=0.02)
    return bool(reflection.max() < _WELL_MATCHED or dual_band or maximally_flat)


def _in_normalised_units(table: BareTable, band: Band) -> tuple[Array, list[Finding]]:
    values = table.values
    if _mismatch(values) < _WELL_MATCHED and _is_equiripple(values):
        return values, []
    diagonal, usual = values.diagonal()[1:-1], _is_usual(values, table.ports)
    reach = max(_NEAR * band.f0, band.bw)
    unit = next((x for x, size in _UNITS.items() if (abs(diagonal * size - band.f0) < reach).all()), None)
    if not (diagonal > 0).all():
        unit = None
    readings = sorted(_readings(table, band, unit), key=lambda each: round(each.mismatch, 6))
    # A band-stop filter's through line is matched wherever its cavities are not, so that shows nothing.
    matched = [x for x in readings if x.mismatch < _WELL_MATCHED and far_reflection(x.values) > MATCHED]
    # Couplings in GHz and coefficients k differ only by f0 in GHz, and too wide a filter is matched as well.
    wider = ([x for x in matched if x.unit == unit] or matched) if unit else []
    exact = [x for x in matched if _is_equiripple(x.values)]
    matched = exact or [x for x in matched if _fills_band(x)] or wider
    if _mismatch(values) < _WELL_MATCHED:  # Only a design that is met exactly outweighs this.
        if not exact:
            return values, []
        usual = True
    best = matched[0] if matched else None
    rivals = (x for x in matched if x.unit != matched[0].unit)
    sure = all(np.allclose(x.values[1:-1, 1:-1], matched[0].values[1:-1, 1:-1], rtol=1e-3) for x in rivals)
    if best and sure and (unit or not usual):
        return _converted(best, unit, table)
    # Frequencies near 1 GHz, in GHz, could be the offsets of a normalised matrix.
    if unit and (not usual or diagonal.min() > 2 * _USUAL[1]):
        own = [x for x in readings if x.unit in (unit, "") and x.ports in ("bw·M²", "")]
        if len(own) == 1 and not any(x.unit not in (unit, "") for x in readings):
            return _converted(own[0], unit, table)
        cause = "the diagonal holds resonator frequencies in {unit}, but the couplings' unit is not clear"
        advice = "Check {arg.bw}. Give the couplings in {unit} too, as bw·M, and at the ports as bw·M²."
        raise refusal("matrix-units-unclear", cause, advice, unit=unit)
    if (diagonal > _FAR).all() and not best:
        cause = "The diagonal was read as normalised offsets, but looks like frequencies, such as {first:g}."
        advice = "If they are in MHz or another unit, check {arg.f0}: they must be near it."
        return values, [Finding("matrix-diagonal-large", cause, advice, first=diagonal[0])]
    if usual and not best:
        return values, []
    cause = "The table was read as normalised couplings, which are near 1, but "
    cause += "it is matched if they are {kind}." if best else "its largest is {largest:.3g}."
    advice = (
        "If it is in MHz, check {arg.f0} and {arg.bw}, and put the resonator frequencies on its diagonal. "
        "Or normalise it: M is a coupling bandwidth over bw, or k·f0/bw."
    )
    kind, largest = best and _kind(best.unit), _largest(values, table.ports)
    return values, [Finding("matrix-not-normalised", cause, advice, kind=kind, largest=largest)]


def _converted(reading: _Reading, unit: str | None, table: BareTable) -> tuple[Array, list[Finding]]:
    kind, values = _kind(reading.unit), reading.values
    if not unit and abs(values.diagonal()[1:-1]).max() > _DETUNED:
        cause = "the couplings are {kind}, and tools differ in the sign of the offsets on the diagonal"
        advice = (
            "Put each resonator's frequency in MHz on the diagonal. Or normalise the matrix, with a positive "
            "value for a resonator that is tuned low."
        )
        raise refusal("matrix-offsets-unclear", cause, advice, kind=kind)
    cause = "The table was converted to a normalised matrix. Its couplings were taken to be {kind}"
    cause += ", and its diagonal to be resonator frequencies in {unit}." if unit else "."
    cause += " Its port couplings were taken as {ports}." if table.ports != "given" else ""
    cause += " The return loss over the passband is then {return_loss:.1f} dB."
    return_loss = -20 * math.log10(min(max(reading.mismatch, 1e-9), 1)) + 0.0
    note = Finding(
        "matrix-converted", cause, kind=kind, unit=unit, ports=reading.ports, return_loss=return_loss
    )
    if table.ports == "given" or (reading.mismatch < _WELL_MATCHED and _is_equiripple(values)):
        return values, [note]
    cause = (
        "Tools differ in how they state port couplings, and this response is too far from a design to "
        "confirm {ports}. That gives M_S1 = {source:.4g} and M_NL = {load:.4g}."
    )
    advice = (
        "Check those. If they are wrong, remove the ports' rows and columns and give {arg.port_couplings}."
    )
    source, load = values[0, 1], values[-1, -2]
    doubt = Finding("port-couplings-assumed", cause, advice, ports=reading.ports, source=source, load=load)
    return values, [note, doubt]


def _kind(unit: str) -> str:
    return {"": "normalised", "k": "coupling coefficients k"}.get(unit, f"coupling bandwidths in {unit}")


def _largest(values: Array, ports: str) -> float:
    """The largest coupling in the file, but for that from source to load."""
    couplings = abs(np.triu(values, 1))
    couplings[0, -1] = 0
    inner = couplings[1:-1, 1:-1].max()
    # Port couplings may be normalised while the others are not. A band-stop filter needs no others.
    return float(inner if inner and (ports == "given" or not values[0, -1]) else couplings.max())


def _is_usual(values: Array, ports: str) -> bool:
    """Whether the couplings are of the size of normalised ones."""
    at_ports = abs(values[[0, -1], 1:-1]).max()
    transversal = np.count_nonzero(values[0, 1:-1]) == len(values) - 2
    largest = at_ports if transversal and ports != "given" else _largest(values, ports)
    return bool(_USUAL[0] <= largest <= _USUAL[1] and _USUAL[0] <= at_ports <= _USUAL[1])


def _readings(table: BareTable, band: Band, diagonal_unit: str | None) -> Iterator[_Reading]:
    """The normalised matrix by each convention that gives couplings of the usual size."""
    written, share = table.values, band.fractional
    scales = {name: band.bw / size for name, size in _UNITS.items()} | {"k": share, "": 1.0}
    ends = written[[0, -1], 1:-1]
    sign, size = np.sign(ends), abs(ends)
    for unit, scale in scales.items():
        squared, linear = ("1/Qe", "M·bw/f0") if unit == "k" else ("bw·M²", "bw·M")
        ports = {squared: sign * np.sqrt(size / scale), linear: ends / scale} if unit else {}
        ports |= {"M": ends, "Qe": np.where(size, sign / np.sqrt(size * share), 0)}
        if unit == "k":
            ports["1/√Qe"] = ends / math.sqrt(share)
        for name, couplings in ({"": ends} if table.ports == "given" else ports).items():
            if written[0, -1] and name not in (
                linear,
                "M",
            ):  # No one convention for the source-load coupling.
                continue
            values = written / scale
            values[[0, -1], 1:-1], values[1:-1, [0, -1]] = couplings, couplings.T
            if name == "M":
                values[np.ix_([0, -1], [0, -1])] = written[np.ix_([0, -1], [0, -1])]
            diagonals = [values.diagonal()[1:-1].copy()]
            if diagonal_unit:
                diagonals = [-band.lowpass(written.diagonal()[1:-1] * _UNITS[diagonal_unit])]
            elif diagonals[0].any():  # Offsets from f0 are half of bw·M, with either sign.
                diagonals += [factor * diagonals[0] for factor in (-1, 2, -2)]
            for diagonal in diagonals:
                np.fill_diagonal(values[1:-1, 1:-1], diagonal + 0.0)
                if np.isfinite(values).all() and _is_usual(values, table.ports):
                    yield _Reading(values.copy(), _mismatch(values), unit, name)
