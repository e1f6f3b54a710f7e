"""Sweeps saved as tables: a column of frequencies, and two named columns for each S-parameter.

There is no standard, so all is read from the headings, such as Freq(GHz), S11(REAL) and S21(DEG). A unit is
assumed only where the numbers leave no doubt.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_size
from synth.data.numerals import lines_of, looks_numeric
from synth.data.recording import FREQUENCY_UNITS, Recording, from_traces, to_complex
from synth.data.tables import Row, parse_table
from synth.data.wording import quoted

# The heading of the frequencies, and the name of an S-parameter within a heading: S21, S(2,1) or S_2_1.
_FREQUENCY = re.compile(r"(?<![a-z])(?:freq|stimulus|f[ _]*[(\[/]? *[kmgt]?hz|f$)", re.IGNORECASE)
_TRACE = re.compile(r"s[(\[_]?(?:(\d{1,3})[,_] ?(\d{1,3})|(\d)(\d))(?!\d)")
_UNIT = re.compile(r"[kmgt]?hz")
_END = re.compile(r'\n"?end\b.*', re.IGNORECASE)
# The first that matches names a column's part: "log mag (dB)" is in decibels, "phase (rad)" in radians.
_PARTS = {
    "db": "db|logmag|mlog|log",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|°",
    "angle": "c?ang|angle|arg|phase?",
    "re": "re|real",
    "im": "im|imag|imaginary",
    "mag": "mag|magnitude|abs|lin|linmag|mlin",
}
_SURELY_HERTZ = 1e7  # Frequencies that reach this are taken as hertz; smaller ones may well be MHz or GHz.
_AS_TOUCHSTONE = "Save all the S-parameters with their phases, best as Touchstone."

_Columns = dict[tuple[int, int], dict[str, Array]]  # By the two ports, and then by the part.


def is_heading(line: str) -> bool:
    """Whether a line names the columns of a sweep."""
    cells = [cell for part in re.split(r"[,;\t|]| {2}", line[:10_000]) if (cell := part.strip('" '))]
    if len(cells) == 1:
        cells = cells[0].split()
    named = len(cells) > 2 or bool(_TRACE.search(line[:10_000].lower()))
    if not named or not any(map(_FREQUENCY.search, cells)):
        return False
    return not any(re.fullmatch(r"[-+]?\d{2,}|[-+]?\d*\.\d+\w*", cell) for cell in cells)


def parse_csv(text: str, ports: Sequence[int] | None = None) -> Recording:
    """The S-parameters in one table, or in several BEGIN … END blocks over the same frequencies."""
    notes = [Finding("assumed-50-ohms", "Took 50 Ω, since a table states no reference impedance.")]
    frequency = np.empty(0)
    columns: _Columns = {}
    for heading, values in _blocks(text):
        own = _frequency(heading, values, notes)
        if columns and not np.array_equal(own, frequency):
            cause = "the file holds several sweeps"
            raise refusal("several-sweeps", cause, "Save one sweep to a file.", line=heading.line)
        frequency = own
        _collect(heading, values, columns)
    if not columns:
        raise refusal("no-data", "the file holds no rows of numbers", "Save it again with its data.")
    traces = {pair: _trace(pair, parts) for pair, parts in columns.items()}
    return from_traces(frequency, traces, ports).noting(*dict.fromkeys(notes))


def _blocks(text: str) -> Iterator[tuple[Row, Array]]:
    """Each table's heading and numbers."""
    first_line = 1
    for block in _END.split(text):
        heading = None
        for line, place in lines_of(block):
            if looks_numeric(line.lstrip('" \t,;')) and not is_heading(line):
                break
            if is_heading(line) and (heading is None or not line.lstrip().startswith(("!", "#", "%"))):
                heading = place
        else:
            first_line += block.count("\n") + 1
            continue
        if heading is None:
            cause, advice = (
                "these columns have no heading",
                "Name them, as in Freq(Hz), S11(REAL), S11(IMAG).",
            )
            raise refusal("no-heading", cause, advice, line=first_line + place.line - 1)
        check_size(points=block.count("\n", heading.start) - 1)
        yield _table(block[heading.start :], first_line + heading.line - 1)
        first_line += block.count("\n") + 1


def _table(block: str, line: int) -> tuple[Row, Array]:
    names, _, body = block.partition("\n")
    names = re.sub(r"(?i)(s[(\[]\d+), ?(\d+)", r"\1_\2", names.lstrip("!#% "))
    table = parse_table(f"{names}\n{body}", "", first_line=line)
    heading, *rows = _without_remarks(table.rows)
    if heading.line != line or (rows and len(heading.cells) != len(rows[0].cells)):
        cause = "the heading does not have as many names as there are columns"
        advice = "Give each column one name, and separate the names as the numbers are separated."
        raise refusal("heading-mismatch", cause, advice, line=line)
    return heading, table.numbers(rows)


def _without_remarks(rows: Sequence[Row]) -> Sequence[Row]:
    """The table without the columns that hold text or nothing, unless they are named as data."""
    remarks = {
        k
        for k, name in enumerate(rows[0].cells)
        if not (_FREQUENCY.search(name) or _TRACE.search(name.lower()))
        and not any(looks_numeric(cell) for row in rows[1:] for cell in row.cells[k : k + 1])
    }
    if not remarks:
        return rows
    return [
        Row(line, tuple(cell for k, cell in enumerate(cells) if k not in remarks)) for line, cells in rows
    ]


def _frequency(heading: Row, values: Array, notes: list[Finding]) -> Array:
    found = [k for k, name in enumerate(heading.cells) if _FREQUENCY.search(name)]
    if not found or (values[:, found] != values[:, found[:1]]).any():
        cause = "the table does not have one column of frequencies"
        raise refusal("no-frequencies", cause, "Keep one, named as in Freq(Hz).", line=heading.line)
    name, column = heading.cells[found[0]], values[:, found[0]]
    if unit := _UNIT.search(name.lower()):
        return column * FREQUENCY_UNITS[unit[0]]
    if column.max() < _SURELY_HERTZ:
        cause, advice = (
            "the column {name!q} does not state its unit",
            "Add it to the heading, as in Freq(MHz).",
        )
        raise refusal("no-frequency-unit", cause, advice, name=name, line=heading.line)
    notes.append(
        Finding("assumed-hertz", "Took the frequencies as hertz, since their column states no unit.")
    )
    return column


def _collect(heading: Row, values: Array, columns: _Columns) -> None:
    """Add each column that is a part of an S-parameter."""
    traces = [_TRACE.search(name.lower()) for name in heading.cells]
    if not any(traces):
        shown = [*map(quoted, heading.cells[1:4]), *["…"] * (len(traces) > 4)]
        cause = "no column is named as an S-parameter; the columns are {names}"
        raise refusal("no-network-parameters", cause, _AS_TOUCHSTONE, names=shown, line=heading.line)
    for name, trace, column in zip(heading.cells, traces, values.T, strict=True):
        if not trace:
            continue
        words = re.findall(r"[a-z]+|°", name.lower().replace(trace[0], " "))
        part = next((key for key in _PARTS if any(re.fullmatch(_PARTS[key], word) for word in words)), "")
        parts = columns.setdefault((int(trace[1] or trace[3]), int(trace[2] or trace[4])), {})
        if part and not np.array_equal(parts.setdefault(part, column), column):
            cause = "{name!q} repeats another column, with other values"
            advice = "Keep one trace of each S-parameter."
            raise refusal("repeated-column", cause, advice, name=name, line=heading.line)


def _trace(pair: tuple[int, int], parts: dict[str, Array]) -> Array:
    name = f"S{pair[0]}{pair[1]}"
    if "re" in parts and "im" in parts:
        return to_complex(parts["re"], parts["im"], "ri")
    degrees = np.degrees(parts["rad"]) if "rad" in parts else parts.get("deg", parts.get("angle"))
    if degrees is None or not parts.keys() & {"db", "mag"}:
        cause = "{name} has neither real and imaginary columns, nor magnitude and phase"
        raise refusal("no-complex-values", cause, _AS_TOUCHSTONE, name=name)
    if not parts.keys() & {"rad", "deg"} and 0 < abs(degrees).max() <= 2 * np.pi:
        cause = "the phase of {name} may be in degrees or radians"
        raise refusal("no-phase-unit", cause, "Add (deg) or (rad) to its name.", name=name)
    if "db" in parts:
        return to_complex(parts["db"], degrees, "db")
    if (parts["mag"] < 0).any():
        cause, advice = "the magnitude of {name} is negative", "Add (dB) to its name if it is in decibels."
        raise refusal("negative-magnitude", cause, advice, name=name)
    return to_complex(parts["mag"], degrees, "ma")
