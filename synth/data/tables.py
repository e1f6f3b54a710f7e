"""Tables as spreadsheets, programs and people save them.

The delimiter and the decimal mark are found from the content. Titles, comments and empty margins are left
out, and a MATLAB, Python or Mathematica array is read as its rows. What could be read in two ways, such as
"1,5", is refused.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import fspath
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, spread
from synth.data.errors import refusal
from synth.data.limits import MAX_CELLS, check_count
from synth.data.numerals import (
    looks_numeric,
    parse_complex,
    parse_reading,
    parse_real,
    plain_signs,
    to_number,
)
from synth.data.text import FilePath, naming

_SAMPLE = 200  # Lines from which the delimiter and the width are chosen, so that a long file is no slower.
_COMMENT = re.compile(r'"?(?:#(?![A-Z/0]+[!?]|N/A)|[%!]|//|```)')  # Excel's #DIV/0! is no comment.
_END_COMMENT = re.compile(r"\s(?:[#%!]|//)\s.*")
_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;]*', re.IGNORECASE)  # Excel's first line "sep=;".
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
# A number with its digits in groups: 1,926,000.5, 1.926.000,5, 1 926 000, 1'926'000 or India's 19,26,000.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,. '’])(?:\d{2,3}(?P=mark))*\d{3}(?:(?!(?P=mark))[.,]\d*)?", re.ASCII
)
_FREQUENCY = re.compile(r"[-+.,\de]+ ?[kmgt]?hz", re.IGNORECASE)
_PATTERN = 3  # So many cells show a column's format. One alone may be a slip of the hand.
# The start of an array in a program, such as "M = np.array([[".
_LITERAL = re.compile(r"(?:\w+\s*=\s*)?(?:[\w.]+\()?[\[{][\s\[{]*+(?:[-+.\d]|$)")
_RIGHT_FILE = "Check that it is the right file."


class Row(NamedTuple):
    """A row's line number in its file, and its cells without quotes or surrounding space."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """The rows of a table, header included. Titles, comments, empty rows and empty margins are left out.

    Rows may differ in length: empty cells at a row's end are dropped. `decimal` is "." or ",", and
    thousands separators are removed. `margin` counts the empty columns on the left.
    """

    path: str
    rows: tuple[Row, ...]
    decimal: str = "."
    delimiter: str = ","
    margin: int = 0

    def number(self, cell: str, line: int | None = None) -> float:
        """A cell as a finite real number."""
        with naming(self.path):
            return parse_real(cell, self.decimal, line=line)

    def numbers(self, rows: Sequence[Row] | None = None, *, complex_allowed: bool = False) -> Array:
        """Rows of equal length (by default, all) as a 2-D array, which is complex only if an entry is."""
        rows = self.rows if rows is None else rows
        if not rows:
            raise refusal("no-data", "the file holds no rows of numbers", _RIGHT_FILE, path=self.path)
        width = usual_width(len(row.cells) for row in rows)
        for line, cells in rows:
            if len(cells) != width:
                raise refusal(
                    "uneven-rows",
                    "this row has {count} values, and others have {width}",
                    "Give every row the same number of values.",
                    count=len(cells),
                    width=width,
                    path=self.path,
                    line=line,
                )
        with suppress(ValueError):
            lines = ("|".join(row.cells).replace(self.decimal, ".") or "|" for row in rows)
            values = np.loadtxt(lines, delimiter="|", comments=None, ndmin=2)
            if values.shape == (len(rows), width) and np.isfinite(values).all():
                return values
        parse = parse_complex if complex_allowed else parse_real
        with naming(self.path):
            values = np.array([[parse(cell, self.decimal, line=n) for cell in cells] for n, cells in rows])
        return values if values.imag.any() else values.real

    def readings(self, rows: Sequence[Row], columns: Sequence[int]) -> Array:
        """Some columns of measured values. A cell that is empty or marks a missing value gives nan."""
        with suppress(ValueError):
            lines = ("\x01".join(row.cells).replace(self.decimal, ".") or "\x01" for row in rows)
            return np.loadtxt(lines, delimiter="\x01", comments=None, usecols=columns, ndmin=2)
        with naming(self.path):
            return np.array(
                [[parse_reading(row[k], self.decimal, line=n) for k in columns] for n, row in rows]
            )


def parse_table(text: str, path: FilePath, *, first_line: int = 1, columns: int | None = None) -> Table:
    """The table in a text, which starts at `first_line` of the file `path`."""
    with naming(path):
        marks = max(map(text.count, ",;\t|")) or sum(1 for _ in re.finditer(r"\S ", text))
        check_count(marks, MAX_CELLS, "cells", "Save fewer rows or columns.")
        lines = _content(text, first_line)
        if lines and (declared := _DECLARED.fullmatch(lines[0][1])):
            delimiter, lines = declared[1], lines[1:]
        else:
            lines = _without_brackets(lines)
            delimiter = _delimiter(lines, columns)
        rows = [Row(number, cells) for number, line in lines if (cells := _split(line, delimiter, number))]
        if not rows:
            raise refusal("no-data", "the file holds no table", _RIGHT_FILE)
        rows = _without_titles(rows, delimiter)
        margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
        rows = _without_thousands([Row(line, cells[margin:]) for line, cells in rows] if margin else rows)
        return Table(fspath(path), tuple(rows), _decimal_mark(rows), delimiter, margin)


def without_labels(table: Table) -> Table:
    """A table without its rows of headings, and without a first column of names or of row numbers."""
    rows = table.rows
    start = next((k for k, row in enumerate(rows) if any(map(looks_numeric, row.cells))), len(rows))
    heading, rows = (rows[start - 1].cells if start else ()), rows[start:]
    if len(rows) > 1 and _numbers_the_columns(rows):
        heading, rows = rows[0].cells, rows[1:]
    names = all(len(row.cells) > 1 and row.cells[0] and not looks_numeric(row.cells[0]) for row in rows)
    if names or (heading[:1] == ("",) and _counts([row.cells[0] for row in rows])):
        rows = tuple(Row(line, cells[1:]) for line, cells in rows)
    return replace(table, rows=rows)


def _numbers_the_columns(rows: Sequence[Row]) -> bool:
    """Whether the first row is 0, 1, 2, … as pandas and spreadsheets write above a table."""
    first = rows[0].cells
    if not first[0]:
        return _counts(first[1:])
    whole = all(cell.lstrip("-").isdigit() for row in rows for cell in row.cells)
    return len(first) > 2 and first[0] == "0" and _counts(first) and not whole


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))


def usual_width(widths: Iterable[int]) -> int:
    """The commonest width; of equally common ones, the largest."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def _content(text: str, first_line: int) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), first_line) if line.strip()]
    if any(mark in text for mark in ("#", "%", "!", "//", "```")):
        lines = [
            (n, line if '"' in line else _END_COMMENT.sub("", line))
            for n, line in lines
            if not _COMMENT.match(line.lstrip())
        ]
    return lines


def _without_brackets(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """One line for each row of a MATLAB, Python or Mathematica array. Other text is left as it is."""
    if not lines or not _LITERAL.match(lines[0][1]):
        return lines
    nested = re.search(r"[\[{]\s*[\[{]", "".join(line for _, line in lines[:2]))
    rows: list[tuple[int, list[str]]] = []
    ended = True
    for number, line in lines:
        for piece in re.split(r"([\]};])", re.sub(r"^[^\[{\]}]*[\[{]", "", line, count=1)):
            if piece in ("]", "}", ";"):
                ended = True
            elif cells := re.sub(r"[\[{,]|\.\.\.$|^\)$", " ", piece).split():
                if ended:
                    rows.append((number, []))
                rows[-1][1].extend(cells)
                ended = False
        ended = ended or not (nested or line.endswith("..."))
    return [(number, ";".join(cells)) for number, cells in rows]


def _split(line: str, delimiter: str, number: int | None = None) -> tuple[str, ...]:
    if '"' in line:
        spaced = line.replace("\t", " ").strip() if delimiter == " " else line
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            cause = "this row cannot be split into cells"
            raise refusal("bad-quotes", cause, "Check its quotes.", line=number) from None
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _delimiter(lines: list[tuple[int, str]], columns: int | None) -> str:
    """The delimiter that leaves the largest share of the text as numbers.

    Ties go to the earlier one, since a semicolon or a tab is never part of a number and a comma may be.
    """
    sample = [lines[k] for k in spread(len(lines), _SAMPLE)]
    texts = [line for _, line in sample]
    if _is_one_column(sample, columns):
        return ";"

    def is_number(cell: str) -> bool:
        grouped = _GROUPED.fullmatch(plain_signs(cell))
        return to_number(cell, ",") is not None or bool(grouped or _FREQUENCY.fullmatch(cell))

    def merit(delimiter: str) -> float:
        rows = [_split(line[:10_000], delimiter) for line in texts]
        shares = [sum(map(is_number, row)) / sum(map(bool, row)) for row in rows if row]
        return round(max(shares[len(shares) // 2 :], default=0), 1)

    present = [mark for mark in ";\t|, " if 2 * sum(mark in line.strip() for line in texts) >= len(texts)]
    return max(present, key=merit, default=";")


def _is_one_column(sample: list[tuple[int, str]], columns: int | None) -> bool:
    """Whether lines such as "1,5" are single numbers with a decimal comma."""
    data = [(n, plain_signs(line).strip()) for n, line in sample if looks_numeric(line.strip())]
    commas = [(n, line) for n, line in data if _COMMA_NUMBER.fullmatch(line)]
    if not commas or any(to_number(line, ",") is None or "." in line for _, line in data):
        return False
    if columns is not None:
        return columns == 1
    if len(commas) < len(data) or any(re.search(r"^-0,|,0\d|[eE]|,\d{7}", line) for _, line in commas):
        return True
    if any("," in line for _, line in sample if not looks_numeric(line.strip())):
        return False
    line, cell = commas[0]
    advice = "Write decimal points, or separate the columns with semicolons."
    raise refusal("ambiguous-comma", "{cell!q} may be one number or two", advice, cell=cell, line=line)


def _without_titles(rows: list[Row], delimiter: str) -> list[Row]:
    """The rows from the header on. A title is text that does not fill the table's width."""
    width = usual_width(sum(map(bool, row.cells)) for row in rows[len(rows) // 2 :][:_SAMPLE])
    for start, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        narrow = len(filled) != width if delimiter == " " else 2 * len(filled) <= width
        mostly_numbers = 2 * sum(map(looks_numeric, filled)) > len(filled)
        if not narrow or mostly_numbers or looks_numeric(filled[0]):
            return rows[start:]
    return rows


def _without_thousands(rows: list[Row]) -> list[Row]:
    """The rows without thousands separators, in each column where they cannot be decimal marks.

    One cell such as 1,926,000 or 1,926.4 settles its column. So does a column of nothing but 1,926 and the
    like, if another surely has the other decimal mark.
    """
    sample = [rows[k].cells for k in spread(len(rows), _SAMPLE)]
    marks = {}
    for k in range(max(map(len, sample))):
        cells = [plain_signs(row[k]) for row in sample if k < len(row) and looks_numeric(row[k])]
        grouped = [match for cell in cells if (match := _GROUPED.fullmatch(cell))]
        for mark in {match["mark"] for match in grouped}:
            own = [match[0] for match in grouped if match["mark"] == mark]
            if any(to_number(cell, ",") is None for cell in own) or _is_other_mark(mark, own, cells, sample):
                marks[k] = mark
    if not marks:
        return rows

    def plain(k: int, cell: str) -> str:
        match = _GROUPED.fullmatch(plain_signs(cell)) if k in marks else None
        return match[0].replace(marks[k], "") if match and match["mark"] == marks[k] else cell

    return [Row(line, tuple(plain(k, cell) for k, cell in enumerate(cells))) for line, cells in rows]


def _is_other_mark(mark: str, grouped: list[str], column: list[str], rows: list[tuple[str, ...]]) -> bool:
    """Whether a column's point or comma always parts thousands, while decimals elsewhere use the other."""
    other = "." if mark == "," else ","
    if len(grouped) < _PATTERN or len(grouped) < sum(mark in cell or other in cell for cell in column):
        return False
    decimals = (cell for row in rows for cell in row if to_number(cell, ",") is not None)
    return any(other in cell and not _GROUPED.fullmatch(cell) for cell in decimals)


def _decimal_mark(rows: list[Row]) -> str:
    """A comma if some number has one. With points as well, "1,250" could be 1250, so that is refused."""
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    commas = [(n, cell) for n, cell in commas if to_number(cell, ",") is not None]
    if not commas:
        return "."
    point = next((c for row in rows for c in row.cells if "." in c and to_number(c) is not None), None)
    if point:
        line, comma = commas[0]
        cause = "{comma!q} has a comma and {point!q} a point"
        advice = "Use one decimal mark throughout, and remove any thousands separators."
        raise refusal("mixed-decimal-marks", cause, advice, comma=comma, point=point, line=line)
    return ","
