"""The headings of a table's columns, whether they stand in a row or in a comment line above the numbers."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

from synth.data.numerals import looks_numeric, plain_signs
from synth.data.tables import Row, Table

_MOST_LINES = 50  # Above the numbers, that are searched for headings.
_LONGEST = 2000  # Characters in a line of headings.


def split_headings(table: Table, text: str, known: Callable[[str], object]) -> tuple[Row | None, Table]:
    """A table's headings, if it has any, and its rows of numbers.

    They are the nearest row or comment above the numbers in which most words are `known`. Failing that, they
    are the nearest row that is as wide as the numbers, for the caller to refuse or to pass over.
    """
    above = list(takewhile(lambda row: not any(map(looks_numeric, row.cells)), table.rows))
    body = replace(table, rows=table.rows[len(above) :])
    if not body.rows:
        return None, body
    first, rows = body.rows[0], {row.line: row for row in above}
    for number, line in lines_above(text, first.line):
        for cells in (*([rows[number].cells] if number in rows else []), words(line)):
            if 2 * sum(bool(known(cell)) for cell in cells) > sum(map(bool, cells)):
                return Row(number, cells), body
    named = [row for row in above if any(map(known, row.cells))]
    wide = [row for row in above if len(row.cells) >= len(first.cells)]
    return next(reversed(named or wide), None), body


def lines_above(text: str, line: int) -> list[tuple[int, str]]:
    """The lines of a text before a line, with their numbers, the nearest first."""
    lines = list(enumerate(text.split("\n", line - 1)[: line - 1], 1))
    return [(number, each) for number, each in lines[::-1][:_MOST_LINES] if len(each) <= _LONGEST]


def words(line: str) -> tuple[str, ...]:
    """The headings in a comment or a title, such as "# columns: [b0 b1 b2], [a0 a1 a2]".

    >>> words("% sos = [b(1) b(2); a[0]]"), words("# b 0, b 1")
    (('b(1)', 'b(2)', 'a[0]'), ('b0', 'b1'))
    """
    line = re.sub(r"^[\s\"#%!/*]*(?:[^:=]*[:=])?", "", plain_signs(line))
    if re.search(r"[,;\t]", line):
        line = re.sub(r"(?<=[A-Za-z]) (?=\d+\s*(?:[,;\t]|$))", "", line)
    return tuple(re.findall(r"[^\s,;|\"'()\[\]{}]+(?:[(\[{]\w+[)\]}])?", line))


def plain(heading: str) -> str:
    """A heading in lower case, without spaces, brackets or underscores.

    >>> plain("B_{0}"), plain("Section no.")
    ('b0', 'sectionno')
    """
    heading = plain_signs(heading).translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789"))
    return re.sub(r"[\s_.$'\"()\[\]{}]", "", heading.lower())
