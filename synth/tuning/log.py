"""A screw log: past sweeps, each with the position of every screw."""

import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import check_count
from synth.data.numerals import looks_numeric, plain_signs, to_number
from synth.data.tables import Row, Table, parse_table
from synth.data.text import FilePath, naming, read_text
from synth.data.wording import quoted

MAX_SWEEPS, MAX_SCREWS = 200, 100  # The regression's time grows with the cube of each.
MAX_POSITION = 1e12
_MAX_BYTES = 2**22
_NODE = r"(?:[SL]|\d{1,3})"
_HEADING = re.compile(
    rf"(?P<name>.*\S)\s*:\s*(?P<entry>{_NODE}(?:\s*-\s*{_NODE})?)\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?",
    re.IGNORECASE,
)
_NAME_WITH_UNIT = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]")
_FILE_HEADING = re.compile(r"(?:^|[,;\t| ])[#\s\"']*file[ _]?(?:name)?[\"']?(?:$|[,;\t| ])", re.IGNORECASE)
_FORM = "Head the columns file,d01:1,L12:1-2,…: each screw's name, and the entry that it mainly moves."


@dataclass(frozen=True)
class Column:
    """A screw's name, the entry that it mainly moves as the log writes it, and its unit if that is given."""

    name: str
    entry: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Log:
    """The sweeps' files, and the positions as (sweep, screw). `ignored` names the other columns."""

    screws: tuple[Column, ...]
    files: tuple[Path, ...]
    positions: Array
    ignored: tuple[str, ...] = ()


def read_log(path: FilePath) -> Log:
    """The log in a CSV file. Its sweeps are named relative to its own folder."""
    with naming(path):
        table = _from_header(read_text(path, max_bytes=_MAX_BYTES), path)
        header, *rows = table.rows
        place = next((k for k, cell in enumerate(header.cells) if _FILE_HEADING.fullmatch(cell)), None)
        columns = {k: column for k, cell in enumerate(header.cells) if (column := _column(cell))}
        if place is None or not columns:
            raise InputError("the header lacks the column 'file' or the screws", _FORM, line=header.line)
        rows = [row for row in rows if row.cells != header.cells]
        if rows and (units := _units(rows[0], list(columns))):
            columns = {k: replace(column, unit=units[k] or column.unit) for k, column in columns.items()}
            rows = rows[1:]
        others = [k for k, cell in enumerate(header.cells) if cell and k != place and k not in columns]
        _check_header(header, list(columns.values()), others)
        check_count(len(rows), MAX_SWEEPS, "sweeps", "Keep the latest, or those that differ most.")
        for row in rows:
            _check_row(row, header, [place, *columns])
        positions = np.array([[_position(table, row, k) for k in columns] for row in rows])
        files = tuple(_file(Path(path).parent, row.cells[place]) for row in rows)
        return Log(tuple(columns.values()), files, positions, tuple(header.cells[k] for k in others))


def _from_header(text: str, path: FilePath) -> Table:
    """The table from the line that names the column of files, whatever stands above it."""
    lines = text.split("\n")
    heads = (k for k, line in enumerate(lines) if _FILE_HEADING.search(line) and ":" in line)
    for start in heads:
        body = "\n".join([lines[start].lstrip("# "), *lines[start + 1 :]])
        table = parse_table(body, path, first_line=start + 1)
        if any(map(_FILE_HEADING.fullmatch, table.rows[0].cells)):
            return table
    raise InputError("there is no header with a column 'file' and a column for each screw", _FORM)


def _column(cell: str) -> Column | None:
    match = _HEADING.fullmatch(plain_signs(cell))
    if not match:
        return None
    column = Column(match["name"], "".join(match["entry"].split()).upper(), (match["unit"] or "").strip())
    if named := _NAME_WITH_UNIT.fullmatch(column.name):
        return replace(column, name=named["name"], unit=named["unit"].strip())
    return column


def _units(row: Row, places: list[int]) -> dict[int, str]:
    """The unit in each screw's column, if this is a row of units and not of positions."""
    cells = {k: "".join(row.cells[k : k + 1]).strip("()[] ") for k in places}
    numbers = any(looks_numeric(cell) or re.search(r"\d", cell) for cell in cells.values())
    if numbers or not any(cells.values()):
        return {}
    return {k: plain_signs(cell).strip("-") for k, cell in cells.items()}  # A dash stands for no unit.


def _check_header(header: Row, screws: list[Column], others: list[int]) -> None:
    check_count(len(screws), MAX_SCREWS, "screws", "Leave out those that never move.")
    for name, count in Counter(screw.name for screw in screws).items():
        if count > 1:
            raise InputError(f"two screws are named {quoted(name)}", "Rename one.", line=header.line)
    for cell in (header.cells[k] for k in others):
        if re.search(r":\s*(?:\d|$)", cell):
            raise InputError(f"the heading {quoted(cell)} names no entry", _FORM, line=header.line)


def _check_row(row: Row, header: Row, needed: list[int]) -> None:
    if len(row.cells) > len(header.cells) and to_number(row.cells[len(header.cells)], ",") is not None:
        cause = f"this row has {len(row.cells)} cells, and the header has {len(header.cells)}"
        raise InputError(cause, "With decimal commas, part the columns with semicolons.", line=row.line)
    for k in needed:
        if k >= len(row.cells) or not row.cells[k]:
            cause = f"the column {quoted(header.cells[k])} is empty"
            raise InputError(cause, "Give the file and every screw's position in each row.", line=row.line)


def _position(table: Table, row: Row, column: int) -> float:
    value = table.number(row.cells[column], row.line)
    if abs(value) > MAX_POSITION:
        raise InputError(f"the position {value:g} is out of range", "Check it.", line=row.line)
    return value


def _file(folder: Path, name: str) -> Path:
    """A sweep's path. A log from another machine may use backslashes, or a folder that is not here."""
    written = PureWindowsPath(name)
    places = [
        folder / name,
        folder / written.as_posix(),
        *([folder / written.name] if written.anchor else []),
    ]
    return next((place for place in places if os.path.isfile(place)), places[0])  # noqa: PTH113
