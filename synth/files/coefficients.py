"""Tables of a digital filter: second-order sections, lists of coefficients or roots, and signals.

Headings and row labels count. Those that are not understood are refused, since the numbers in another order
would still make a filter, but another one.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError, refusal
from synth.data.findings import Finding
from synth.data.numerals import looks_numeric
from synth.data.tables import Row, Table, parse_table, without_labels
from synth.data.text import FilePath, naming, read_text
from synth.files.headings import plain, split_headings
from synth.files.notes import tell

_ROLES = {
    "numerator": r"b|num|numer|numerator",
    "denominator": r"a|den|denom|denominator",
    "zeros": r"z|zeros?",
    "poles": r"p|poles?",
    "gain": r"g|k|gains?|scale(values?|factor)?",
    "real": r"re|real(part)?",
    "imaginary": r"im|imag(inary)?(part)?",
    "polar": r"(mag(nitude)?|abs|radius|ang(le)?|phase|arg)(db|deg|rad)?",
    "index": r"|#|n|no|nr|idx|index|unnamed:0|t(ime)?([mun]?s)?|(section|stage|biquad|sos|tap)(#|no|number)?",
}
_TERM = re.compile(r"(?P<minus>-?)(?P<stem>[a-z]+)(?P<power>\d{1,6})")
_HEAD = 4096  # Characters in which the headings are sought.
_SIDES = "numerator", "denominator"
_LIST_FORM = "Give the numbers without headings, or in two columns headed re and im."
_SECTION_FORM = "Head the columns b0,b1,b2,a0,a1,a2, in any order: b is the numerator and a the denominator."


class _Column(NamedTuple):
    """A column's heading, and its numbers."""

    heading: str
    values: Array


def read_sections(path: FilePath) -> Array:
    """Second-order sections as rows of b0, b1, b2, a0, a1, a2, which is their order if nothing names them."""
    with naming(path):
        values, columns = _columns(path, 6, _is_section_heading)
        if not columns or _only_counted(columns):
            if values.shape[1] == 6 and (values[:, 0] == 1).all() and not (values[:, 3] == 1).any():
                cause = "The columns were taken as b0, b1, b2, a0, a1, a2, but the first is 1 and a0 is not."
                advice = "If the denominator comes first, head the columns a0,a1,a2,b0,b1,b2."
                tell(Finding("sections-order-assumed", cause, advice), path)
            return values
        if unknown := [x.heading for x in columns if not _is_section_heading(x.heading)]:
            raise _unknown(unknown[0], _SECTION_FORM)
        numerator, denominator = (_terms(columns, side) for side in _SIDES)
        first = 0 if 0 in numerator else 1  # MATLAB counts from 1.
        powers = [first, first + 1, first + 2]
        if sorted(numerator) != powers or sorted(denominator) not in (powers, powers[1:]):
            cause = "the headings {headings} do not name the coefficients of a second-order section"
            raise refusal("bad-section-columns", cause, _SECTION_FORM, headings=[x.heading for x in columns])
        if first not in denominator:
            cause = "There is no column a0, so each denominator was taken as 1 + a1/z + a2/z²."
            advice = "If your tool negates the feedback coefficients, head their columns -a1 and -a2."
            if not any(plain(x.heading).startswith("-") for x in columns):
                tell(Finding("sections-without-a0", cause, advice), path)
            denominator[first] = np.ones(len(values))
        gain = np.prod([x.values for x in columns if _role(x.heading) == "gain"], axis=0)
        return np.column_stack([*(gain * numerator[k] for k in powers), *(denominator[k] for k in powers)])


def read_list(path: FilePath, role: str) -> Array:
    """The "zeros", "poles", "gain", "numerator", "denominator" or "signal" in a file, as a 1-D array.

    It is one row or one column, or the part of a table that its headings name.
    """
    with naming(path):
        values, columns = _columns(path, 1 if role == "signal" else None, _is_list_heading)
        if columns and (found := _named_list(columns, role)) is not None:
            return found
        if role == "signal" and values.shape[1] == 2 < len(values) and not columns and _counts(values[:, 0]):
            return values[:, 1]
        if min(values.shape) > 1:
            cause = "the table has {rows} rows and {columns} columns"
            advice = "Give one column or one row, and write a complex number as 0.5+0.2j."
            raise refusal("not-a-vector", cause, advice, rows=len(values), columns=values.shape[1])
        return values.ravel()


def _columns(path: FilePath, width: int | None, known: Callable[[str], bool]) -> tuple[Array, list[_Column]]:
    """A table's numbers, and its columns if they have headings. Rows with known labels count as columns."""
    text = read_text(path)
    if width == 1 and re.search(r"(?m)^[^,;\d\n]*, ?[^\s\d][^,;\n]*\n[-+]?\d+,", text[:_HEAD]):
        width = 2  # Under "t,x", the row "0,5" is two numbers.
    table = parse_table(text, path, columns=width)
    heading, body = split_headings(table, text, known)
    _check_nothing_lost(table, body, text)
    if heading and len(body.rows) > 1:
        heading, body = _without_remarks(heading, body, known)
    labels = [row.cells[0] for row in body.rows]
    labelled = bool(labels) and all(label and not looks_numeric(label) for label in labels)
    if labelled and not (heading and any(known(x) for x in heading.cells[1:])):
        values = without_labels(body).numbers(complex_allowed=True)
        if any(_role(label) not in (None, "index") for label in labels):
            return values.T, list(map(_Column, labels, values))
    if heading is None:
        return without_labels(table).numbers(complex_allowed=True), []
    if labelled:
        body = replace(body, rows=tuple(Row(line, cells[1:]) for line, cells in body.rows))
    values, names = body.numbers(complex_allowed=True), heading.cells
    if len(names) == values.shape[1] + labelled:
        return values, list(map(_Column, names[labelled:], values.T))
    if len(names) == values.shape[1]:
        return values, list(map(_Column, names, values.T))
    if len(names) == 1 and len(values) == 1:  # A title above one row.
        return values.T, [_Column(names[0], values[0])]
    if len(names) + 1 == values.shape[1] and _counts(values[:, 0]):
        return values[:, 1:], list(map(_Column, names, values.T[1:]))  # Row numbers, as R writes them.
    if values.shape[1] == 1 and len(names) == len(values):  # NumPy saves a 1-D array as a column.
        return values.T, list(map(_Column, names, values))
    cause = "there are {headings:#heading} for {columns:#column}"
    advice = "Give each column one heading."
    raise refusal(
        "uneven-headings", cause, advice, headings=len(names), columns=values.shape[1], line=heading.line
    )


def _check_nothing_lost(table: Table, body: Table, text: str) -> None:
    """A value that is lost from a single column would move all the later ones up."""
    if not body.rows or any(len(row.cells) > 1 for row in body.rows):
        return
    above = table.rows[: len(table.rows) - len(body.rows)]
    if len(above) > 1 and re.search(r"\d[.,]\d", above[-1].cells[0]):
        table.number(above[-1].cells[0], above[-1].line)
    lines, numbers = text.split("\n"), [row.line for row in (*above[-1:], *body.rows)]
    gaps = [a + 1 for a, b in pairwise(numbers) if b > a + 1 and not lines[a].strip('",; \t')]
    if 0 < len(gaps) < len(body.rows) - 1:
        cause, advice = "Line {line} is empty, and was skipped.", "If a value is missing there, fill it in."
        tell(Finding("empty-line-skipped", cause, advice, line=gaps[0]), table.path)


def _without_remarks(heading: Row, body: Table, known: Callable[[str], bool]) -> tuple[Row, Table]:
    """The table without any last columns that hold no numbers."""
    width = len(heading.cells)
    while width > 1 and not known(heading.cells[width - 1]):
        if any(looks_numeric(cell) for row in body.rows for cell in row.cells[width - 1 :]):
            break
        width -= 1
    if width == len(heading.cells):
        return heading, body
    rows = tuple(Row(line, cells[:width]) for line, cells in body.rows)
    return Row(heading.line, heading.cells[:width]), replace(body, rows=rows)


def _counts(values: Array) -> bool:
    """Whether a column numbers the rows, from 0 or from 1."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _role(heading: str) -> str | None:
    """What a heading says that its column holds. A numbered one, such as b2, has the role of its letters."""
    name = plain(heading)
    if term := _TERM.fullmatch(name):
        name = {"n": "num", "d": "den"}.get(term["stem"], term["stem"])
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def _is_section_heading(heading: str) -> bool:
    return _role(heading) in (_SIDES if _TERM.fullmatch(plain(heading)) else ("gain", "index"))


def _is_list_heading(heading: str) -> bool:
    return bool(heading and _role(heading))


def _only_counted(columns: Sequence[_Column]) -> bool:
    """Whether the headings only count the columns, as Var1, Var2, … do."""
    terms = [_TERM.fullmatch(plain(x.heading)) for x in columns]
    if not all(terms) or any(_role(x.heading) in (*_SIDES, "zeros", "poles") for x in columns):
        return False
    stems, powers = {x["stem"] for x in terms if x}, [int(x["power"]) for x in terms if x]
    return len(stems) == 1 and powers[0] < 2 and all(np.diff(powers) == 1)


def _terms(columns: Sequence[_Column], role: str | None) -> dict[int, Array]:
    """The numbered columns of one role, by their numbers. A heading such as -a1 has its sign undone."""
    found = {}
    for heading, values in columns:
        if _role(heading) == role and (term := _TERM.fullmatch(plain(heading))):
            if int(term["power"]) in found:
                cause = "the heading {heading!q} is there twice"
                raise refusal("repeated-heading", cause, "Correct one of them.", heading=heading)
            found[int(term["power"])] = -values if term["minus"] else values
    return found


def _named_list(columns: list[_Column], role: str) -> Array | None:
    """The list that the headings name, or None if they say nothing against taking the numbers in order."""
    if len(columns) > 1:
        columns = _without_index(columns)
    elif _role(columns[0].heading) == "index" and _counts(columns[0].values) and columns[0].heading:
        cause, advice = "the only column, {heading!q}, numbers the rows", "Give the values beside it."
        raise refusal("only-row-numbers", cause, advice, heading=columns[0].heading)
    roles = [_role(x.heading) for x in columns]
    if sorted(map(str, roles)) == ["imaginary", "real"]:
        return columns[roles.index("real")].values + 1j * columns[roles.index("imaginary")].values
    if role in ("zeros", "poles") and (hertz := [x for x in columns if plain(x.heading).endswith("hz")]):
        cause, advice = "the heading {heading!q} says hertz", "Multiply by 2π: analogue roots are in rad/s."
        raise refusal("roots-in-hertz", cause, advice, heading=hertz[0].heading)
    mine = [x for x, its in zip(columns, roles, strict=True) if its == role]
    numbered = mine or (columns if len({x.heading[:1] for x in columns}) == 1 else [])
    terms = _terms(numbered, role if mine else None) if len(columns[0].values) == 1 else {}
    if terms and len(terms) == len(numbered):
        return _in_order(terms, numbered, role)
    if len(mine) == 1:
        return mine[0].values
    for (heading, _), its in zip(columns, roles, strict=True):
        if role != "signal" and its in (*_SIDES, "zeros", "poles") and its != role:
            cause = "the heading {heading!q} stands for the {found}, but the file is given as the {role}"
            advice = "Check that the files are not exchanged. If this one is right, head it {role}."
            raise refusal("list-of-other-kind", cause, advice, heading=heading, found=its, role=role)
    if len(columns) == 1 and (role in ("signal", "gain") or roles[0] not in ("imaginary", "polar")):
        return columns[0].values
    if 1 in (len(columns), len(columns[0].values)):
        raise _unknown(columns[0].heading, _LIST_FORM)
    return None


def _in_order(terms: dict[int, Array], columns: Sequence[_Column], role: str) -> Array:
    """Numbered coefficients, from the lowest number up."""
    powers = sorted(terms)
    if role in _SIDES and (powers[0] > 1 or powers[-1] - powers[0] >= len(powers)):
        cause, advice = (
            "some coefficients are missing among {headings}",
            "Give them all, with any that are 0.",
        )
        raise refusal("missing-coefficient", cause, advice, headings=[x.heading for x in columns])
    if role == "denominator" and powers[0] == 1 and terms[1][0] != 1:
        cause = "the denominator starts at {heading!q}, which is not 1, so a0 may be left out"
        advice = "Number the coefficients from a0."
        raise refusal("missing-coefficient", cause, advice, heading=columns[0].heading)
    return np.concatenate([terms[power] for power in powers])


def _without_index(columns: list[_Column]) -> list[_Column]:
    """The columns without one of row numbers or times, which must rise in even steps."""
    for place, (heading, values) in enumerate(columns):
        if _role(heading) == "index" and len(values) > 1 and not _TERM.fullmatch(plain(heading)):
            steps = np.diff(values.real)
            if not (abs(steps - steps.mean()) < steps.mean() / 4).all():
                cause = "the column {heading!q} does not rise in even steps"
                raise refusal("uneven-index", cause, "Sort the rows, and leave none out.", heading=heading)
            return columns[:place] + columns[place + 1 :]
    return columns


def _unknown(heading: str, advice: str) -> InputError:
    cause = "the heading {heading!q} is not understood"
    return refusal("unknown-heading", cause, "{advice}", heading=heading, advice=advice)
