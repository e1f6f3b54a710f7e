"""Sweeps saved as tables: a column of frequencies, and named columns for the S-parameters.

A file is cut into blocks, each with some lines of text above its numbers. Those lines give the columns'
names: a heading, perhaps in a comment, perhaps with a row of units below it, or one comment for each column.
`headings` knows what the names mean.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

import numpy as np

from synth.data import headings
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_size
from synth.data.numerals import looks_numeric, mostly_numbers
from synth.data.recording import FREQUENCY_UNITS
from synth.data.tables import Row, Table, parse_table, usual_width
from synth.data.traces import Column, TraceSet
from synth.data.wording import abridged, quoted

_STARTS_WITH_NUMBER = re.compile(r'[ \t",;|]*+[-+−(]{0,2}[.,]?\d')
_COMMENT = re.compile(r'\s*"?(?:[!#%](?![A-Z/0]+[!?]|N/A)|//)')
_BEGIN, _END = (re.compile(rf'"?{word}\b[ ",;\t]*([^",;\t]*)', re.IGNORECASE) for word in ("begin", "end"))
_ONE_COLUMN = re.compile(r"col(?:umn)?\.? *(\d{1,3}) *[-:=]\s*(.+)", re.IGNORECASE)
_STATEMENT = re.compile(r"(?i)(?<![a-z])(?:units?|format|in)(?![a-z])|[:=]")  # As in "Frequency unit: GHz".
_VARIATION = re.compile(r"[\])] - (.*=.*)")  # HFSS's "dB(S(1,1)) [] - gap='2mm'".
_WITH_UNIT = re.compile(r"(.*\d) ?([kmgt]?hz)", re.IGNORECASE)
_SURELY_HERTZ = 1e7  # Frequencies that reach this are taken as hertz; smaller ones may well be MHz or GHz.


@dataclass
class _Block:
    """Lines of text with their numbers in the file, then the lines of a table that starts on `line`."""

    above: list[tuple[int, str]]
    line: int
    body: list[str] = field(default_factory=list)


def names_columns(lines: Sequence[str]) -> bool:
    """Whether some lines of text give the names of a sweep's columns."""
    return any(map(headings.is_heading, lines)) or bool(_listed_names(lines))


def parse_csv(text: str, name: str = "") -> Iterator[TraceSet]:
    """The traces of each table in a text. If its columns name no trace, the file's `name` may do so."""
    blocks = _blocks(text.split("\n"))
    if not blocks:
        raise refusal("no-data", "the file holds no rows of numbers", "Save it again with its data.")
    for block in blocks:
        check_size(points=len(block.body) - 1)
        yield from _traces(block, name)


def _blocks(lines: Sequence[str]) -> list[_Block]:
    """A block ends at END or at the next heading, unless that only repeats its own."""
    blocks: list[_Block] = []
    text: list[tuple[int, str]] = []
    named = False
    for number, line in enumerate(lines, 1):
        starts = _STARTS_WITH_NUMBER.match(line)
        if starts and blocks and not text:
            blocks[-1].body.append(line)
        elif not _COMMENT.match(line) and (mostly_numbers(line) or (starts and (blocks or named))):
            words = [each for _, each in text]
            if not blocks or any(map(_END.match, words)) or _is_new(words, blocks[-1]):
                blocks.append(_Block(text, number))
            else:
                blocks[-1].body += ["" if headings.is_heading(each) else each for each in words]
            blocks[-1].body.append(line)
            text = []
        else:
            text.append((number, line))
            named = named or headings.is_heading(line)
    if blocks and not any(_END.match(each) for _, each in text):
        blocks[-1].body += [each for _, each in text]
    return blocks


def _is_new(lines: Sequence[str], block: _Block) -> bool:
    """Whether lines of text start another table. A page's heading repeats the first, and nothing else."""
    repeated = {line.strip() for _, line in block.above}
    return names_columns(lines) and not {line.strip() for line in lines if line.strip()} <= repeated


def _traces(block: _Block, file_name: str) -> Iterator[TraceSet]:
    above = [line for _, line in block.above]
    if not names_columns(above):
        cause, advice = "these columns have no heading", "Name them, as in Freq(Hz), S11(REAL), S11(IMAG)."
        raise refusal("no-heading", cause, advice, line=block.line)
    table = parse_table("\n".join(block.body), "", first_line=block.line, columns=2)
    names, line, remarks = _names(block, table)
    keys = _keys(names, remarks, file_name, line)
    places = [k for k, name in enumerate(names) if headings.is_frequency(name) and k not in keys]
    rows = _whole_rows(table, block, len(names), max([*keys, *places]))
    frequency, notes = _frequency(table, rows, {k: names[k] for k in places}, remarks, line)
    values = table.readings(rows, list(keys))
    title = next((found[1].strip() for each in above if (found := _BEGIN.match(each))), "")
    others = {names[k]: k for k in range(len(rows[0].cells)) if k not in (*keys, *places) and names[k]}
    for run, variables in _runs(frequency, rows, others):
        sets: dict[str, dict[Column, Array]] = {}
        for (k, key), column in zip(keys.items(), values[run].T, strict=True):
            variation = found[1] if (found := _VARIATION.search(names[k])) else ""
            _add(sets.setdefault(variation, {}), key, column, names[k], line)
        for variation, columns in sets.items():
            stated = dict(re.findall(r"([\w$]+)='?([^\s']+)", variation))
            yield TraceSet(frequency[run], columns, variables=variables | stated, title=title, notes=notes)


def _names(block: _Block, table: Table) -> tuple[list[str], int, list[str]]:
    """Each column's name with any unit below it, the heading's line, and the other lines of text."""
    lines = [line for _, line in block.above]
    if listed := _listed_names(lines):
        return listed, block.line, []
    ranks = {
        k: (bool(headings.traces_in(line)), not _COMMENT.match(line), not re.search("[:=] ", line), k)
        for k, line in enumerate(lines)
        if headings.is_heading(line)
    }
    width = usual_width(len(row.cells) for row in table.rows)
    for k in sorted(ranks, key=ranks.__getitem__, reverse=True):
        if names := _fitting(lines[k], table, width):
            break
    else:
        cause = "the heading does not have as many names as there are columns"
        advice = "Give each column one name, and separate the names as the numbers are separated."
        line = block.above[max(ranks, key=ranks.__getitem__)][0]
        raise refusal("heading-mismatch", cause, advice, line=line)
    remarks = lines[:k]
    for below in lines[k + 1 :]:
        units = _fitting(below, table, width, whole=False) or []
        if any(headings.frequency_units(unit) or headings.is_only_part(unit) for unit in units):
            names = [f"{name} {unit}".strip() for name, unit in zip_longest(names, units, fillvalue="")]
        else:
            remarks.append(below)
    return names, block.above[k][0], remarks


def _fitting(line: str, table: Table, width: int, *, whole: bool = True) -> list[str] | None:
    """The cells of a line of text, one for each column. Those of columns that are empty may follow."""
    for names in headings.splits(line, table.delimiter):
        blank = next((k for k, name in enumerate(names) if name), 0)
        own = table.delimiter != " " and len(names) > 1 and table.delimiter in line
        names = names[min(blank, table.margin) :]
        if len(names) == width + 1 and not names[0]:  # A comment's mark stood in a cell of its own.
            names = names[1:]
        if len(names) == width or (own and (len(names) > width or not whole)):
            return names
    return None


def _listed_names(lines: Sequence[str]) -> list[str]:
    """The names in lines such as "# Column 1: frequency (GHz)"."""
    found = [match for line in lines if (match := _ONE_COLUMN.search(line[:1000]))]
    in_order = [int(match[1]) - int(found[0][1]) for match in found] == list(range(len(found)))
    names = [match[2].strip('",;\t ') for match in found]
    return names if in_order and any(map(headings.is_frequency, names)) else []


def _keys(names: Sequence[str], remarks: Sequence[str], file_name: str, line: int) -> dict[int, Column]:
    """The trace and part of each column that has them. A part alone belongs to the trace on its left."""
    unnamed = not any(map(headings.traces_in, names))
    trace = (headings.trace_in("\n".join(remarks)) or headings.trace_of_file(file_name)) if unnamed else None
    stated = {part for each in _statements(remarks) for part in headings.parts_in(each)}
    keys: dict[int, Column] = {}
    for k, name in enumerate(names):
        name = _VARIATION.sub("]", name)
        if not (headings.is_only_part(name) or (unnamed and headings.is_frequency(name))):
            trace = headings.trace_in(name)
        part = headings.part_in(name)
        if trace and part is not None and not headings.is_frequency(name):
            keys[k] = (*trace, _settled(part, name, stated))
    if not keys:
        shown = abridged(map(quoted, names[1:]), 3)
        cause = "no column is named as an S-parameter; the columns are {names}"
        advice = "Name them as in S21(dB) and S21(deg), or save the sweep as Touchstone."
        raise refusal("no-network-parameters", cause, advice, names=shown, line=line)
    return keys


def _settled(part: str, name: str, stated: set[str]) -> str:
    """A part whose name gives no unit, with the one that the comments state."""
    if part == "angle" and len(units := stated & {"deg", "rad"}) == 1:
        return units.pop()
    if part in ("", "mag") and "db" in stated and "lin" not in name.lower():
        return "db"
    return part


def _statements(remarks: Sequence[str]) -> list[str]:
    """The lines that may state units. One with a number gives a setting, such as "Power: 0 dB"."""
    return [line for line in remarks if _STATEMENT.search(line) and not re.search(r"(?<![\w,(\[])\d", line)]


def _whole_rows(table: Table, block: _Block, most: int, last: int) -> list[Row]:
    """The rows, with the empty cells at their ends. One that has lost a cell or gained one is refused."""
    width = max(usual_width(len(row.cells) for row in table.rows), last + 1)
    rows = []
    for row in table.rows:
        line, cells = row
        if (count := len(cells)) == width <= most:
            rows.append(row)
            continue
        if count < width and table.delimiter != " ":
            count = min(width, block.body[line - block.line].count(table.delimiter) + 1 - table.margin)
        if count < width or (count > most and any(map(looks_numeric, cells[most:]))):
            cause = "this row has {count} values, and others have {width}"
            advice = "Give every row the same number of values."
            raise refusal("uneven-rows", cause, advice, count=len(cells), width=width, line=line)
        rows.append(Row(line, (*cells[:most], *[""] * (width - len(cells)))))
    return rows


def _frequency(
    table: Table, rows: Sequence[Row], names: dict[int, str], remarks: Sequence[str], line: int
) -> tuple[Array, tuple[Finding, ...]]:
    places, scale = list(names), None
    if names and _WITH_UNIT.fullmatch(rows[0].cells[places[0]]):  # As in "950 MHz" and "1.05 GHz".
        found = [(n, _WITH_UNIT.fullmatch(cells[places[0]]), cells[places[0]]) for n, cells in rows]
        scale = np.array([FREQUENCY_UNITS[match[2].lower()] if match else np.nan for _, match, _ in found])
        rows, places = [Row(number, (match[1] if match else cell,)) for number, match, cell in found], [0]
    values = table.readings(rows, places).real if places else np.empty((0, 0))
    for k in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:  # Parse it strictly, for the refusal.
        table.numbers([Row(rows[k].line, tuple(rows[k].cells[place] for place in places))])
    if not names or (values != values[:, :1]).any():
        cause = "the table does not have one column of frequencies"
        raise refusal("no-frequencies", cause, "Keep one, named as in Freq(Hz).", line=line)
    name, column = next(iter(names.values())), values[:, 0]
    if scale is not None:
        return column * scale, ()
    units = headings.frequency_units(name) or {
        unit
        for each in _statements(remarks)
        if re.search("(?i)freq|unit", each)
        for unit in headings.frequency_units(each)
    }
    if len(units) == 1:
        return column * FREQUENCY_UNITS[units.pop()], ()
    if units or column.max() < _SURELY_HERTZ:
        cause = "the column {name!q} does not state its unit"
        cause = "the column {name!q} is given two different units" if units else cause
        advice = "Put the right one in the heading, as in Freq(MHz)."
        raise refusal("no-frequency-unit", cause, advice, name=name, line=line)
    cause = "Took the frequencies as hertz, since their column states no unit."
    return column, (Finding("assumed-hertz", cause),)


def _runs(
    frequency: Array, rows: Sequence[Row], others: dict[str, int]
) -> list[tuple[slice, dict[str, str]]]:
    """The rows of each sweep. There are several if the frequencies start again as other columns change."""
    edges = [0, *np.flatnonzero(frequency == frequency[0])[1:].tolist(), len(rows)]
    runs = [slice(start, stop) for start, stop in pairwise(edges)]
    swept = {
        re.sub(r"\s*[(\[].*", "", name): k
        for name, k in (others.items() if len(runs) > 1 else ())
        if all(len({cells[k : k + 1] for _, cells in rows[run]}) == 1 for run in runs)
        and len({rows[run.start].cells[k : k + 1] for run in runs}) > 1
    }
    if not swept and (len(runs) == 1 or len({run.stop - run.start for run in runs}) > 1 or edges[1] == 1):
        return [(slice(None), {})]
    return [
        (run, {name: "".join(rows[run.start].cells[k : k + 1]) for name, k in swept.items()}) for run in runs
    ]


def _add(columns: dict[Column, Array], key: Column, values: Array, name: str, line: int) -> None:
    """Add a column. One whose name gives no part may hold whole complex values."""
    *trace, part = key
    if values.imag.any() and part:
        cause, advice = "the column {cell!q} is complex", "Head it with the S-parameter alone, as S21."
        raise refusal("not-real", cause, advice, cell=name, line=line)
    if part == "db10":
        part, values = "db", 2 * values.real
    elif not part and (values.imag.any() or np.isnan(values).all()):
        part = "complex"
    values = values + 0j if part == "complex" else values.real
    if not np.array_equal(columns.setdefault((trace[0], trace[1], part), values), values, equal_nan=True):
        cause = "{name!q} repeats another column, with other values"
        advice = "Keep one trace of each S-parameter, and name its two columns as in S21(dB) and S21(deg)."
        raise refusal("repeated-column", cause, advice, name=name, line=line)
