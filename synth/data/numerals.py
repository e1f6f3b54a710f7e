"""Numbers as programs, spreadsheets and people write them: one cell at a time, or in long runs.

`to_number` knows every spelling. `scan` reads the body of a sweep file in pieces with NumPy's fast parser,
and goes word by word only where that fails. It keeps the line of each number for messages.
"""

import cmath
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.limits import MAX_VALUES, check_count

_CHUNK = 2**18  # Characters converted at once: this bounds the memory, and stays in the processor's cache.
_LONGEST_LINE = 2**22  # Characters: four times a whole point of the largest sweep.

# Typeset minus signs and spaces, and the full-width signs of East Asian keyboards.
_PLAIN = dict.fromkeys("−–‐‑－", "-") | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
_PLAIN |= {"，": ",", "；": ";", "．": ".", "＋": "+", "（": "(", "）": ")", "［": "[", "］": "]"}
# A real number, with Fortran's exponent D too; then any number, real or complex.
_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[ed][-+]?\d++)?+"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL}\*?[ij]")
# A number's start, or what a program or a spreadsheet writes in place of a missing one, such as #DIV/0!.
_STARTS_AS_NUMBER = re.compile(
    r"[-+(]*[.,]?\d|[-+]?(?:nan|inf|infinity|n/a|na|null)$|#(?:[a-z/0]+[!?]|n/a)", re.IGNORECASE
)
# What stands for a value that could not be measured or computed: in C, Windows, Mathematica and Excel.
_MISSING = re.compile(
    r"\(?[-+]?(?:nan(?:\(\w*\)|[-+]nan[ij]\)?)?|inf(?:inity)?|∞|1\.#(?:qnan|snan|ind|inf)\w*(?:[-+]\d+)?)"
    r"|n/?a|null|indeterminate|#(?:[a-z/0]+[!?]?|n/a)|",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"!.*")
# A comma that cannot be a decimal mark: it ends a word, or shares one with another comma or with a point.
_SEPARATING_COMMA = re.compile(r",(?:\s|$|[^\s,]*+,|[^\s.]*+\.)|\.[^\s,.]*+,")


def plain_signs(text: str) -> str:
    """The text with typeset minus signs and spaces turned into plain ones."""
    if not text.isascii():
        for typeset, plain in _PLAIN.items():
            text = text.replace(typeset, plain)
    return text


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, even a damaged one. This tells data from headings."""
    return bool(_STARTS_AS_NUMBER.match(plain_signs(cell)))


def mostly_numbers(line: str) -> bool:
    """Whether a line is a row of data, and not a title, a date or a setting such as "Span, 1e9, 2e9"."""
    words = re.findall(r'[^\s,;"|]+', re.sub(r"(?<![A-Z0])!.*", "", line[:1000]))  # But #NUM! is a cell.
    numbers = sum(to_number(word) is not None or bool(_MISSING.fullmatch(word)) for word in words)
    return len(words) > 1 and 2 * numbers > len(words) and (looks_numeric(words[0]) or numbers > 2)


def to_number(cell: str, decimal: str = ".") -> complex | None:
    """The finite number that a cell spells, or None.

    >>> to_number("−1,5D+2", ","), to_number("(1 + 2i)"), to_number("nan")
    ((-150+0j), (1+2j), None)
    """
    text = plain_signs(cell).strip().lower()
    if decimal == ",":
        text = text.replace(",", ".")
    if text.endswith(("i", "j", ")")):
        if text.startswith("(") and text.endswith(("i)", "j)")):  # Without i or j, brackets may mean minus.
            text = text[1:-1]
        text = text.replace(" +", "+").replace("+ ", "+").replace(" -", "-").replace("- ", "-")
        text = text.replace("+-", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = complex(text.replace("d", "e").replace("i", "j").replace("*", ""))
    return value if cmath.isfinite(value) else None


def parse_complex(cell: str, decimal: str = ".", *, line: int | None = None) -> complex:
    """The number that a cell spells, or a refusal."""
    value = to_number(cell, decimal)
    if value is None:
        cause = "{cell!q} is not a finite number" if cell.strip() else "a number is missing"
        advice = "Write a plain number there, such as -1.25e-3."
        raise refusal("not-a-number", cause, advice, cell=cell, line=line)
    return value


def parse_real(cell: str, decimal: str = ".", *, line: int | None = None) -> float:
    """The real number that a cell spells, or a refusal."""
    value = parse_complex(cell, decimal, line=line)
    if value.imag:
        raise refusal("not-real", "{cell!q} is complex", "Give a real number there.", cell=cell, line=line)
    return value.real


def parse_reading(cell: str, decimal: str = ".", *, line: int | None = None) -> complex:
    """A measured value: a number, nan where the cell marks a missing one, or −inf, which is zero in dB."""
    text = plain_signs(cell).strip().lower()
    if _MISSING.fullmatch(text):
        return -np.inf if re.match(r"-(?:inf|∞|1\.#inf)", text) else np.nan
    return parse_complex(cell, decimal, line=line)


class Span(NamedTuple):
    """The characters from `start` to `end` of a text. The first of them is on line `line`."""

    start: int
    end: int
    line: int


class Numbers(NamedTuple):
    """Numbers in reading order. For each line that has any: how many, and its number in the file."""

    values: Array
    counts: Array
    lines: Array

    def line_of(self, index: int) -> int:
        """The line on which `values[index]` stands."""
        return int(self.lines[np.searchsorted(np.cumsum(self.counts), index, side="right")])

    def broken_point(self, size: int) -> int | None:
        """The index at which the first point starts whose `size` numbers do not end with a line."""
        ends = np.cumsum(self.counts)
        wanted = np.arange(size, ends[-1] + size, size)
        broken = ends[np.minimum(np.searchsorted(ends, wanted), len(ends) - 1)] != wanted
        return int(wanted[broken.argmax()]) - size if broken.any() else None


def scan(text: str, spans: Sequence[Span], *, decimal_comma: bool = True) -> Numbers:
    """The numbers in parts of a text, without comments from "!" on. A missing value is nan."""
    parts = [Numbers(np.empty(0), np.empty(0, int), np.empty(0, int))]
    total = 0
    for span in spans:
        for chunk, line in _chunks(text, span):
            chunk = plain_signs(_COMMENT.sub("", chunk) if "!" in chunk else chunk)
            if chunk := _spaced(chunk, line, decimal_comma).rstrip():
                parts.append(_convert(chunk, line))
                total += len(parts[-1].values)
                check_count(total, MAX_VALUES, "numbers or more", "Save fewer points or ports.")
    return Numbers(*map(np.concatenate, zip(*parts, strict=True)))


def lines_of(text: str, span: Span | None = None) -> Iterator[tuple[str, Span]]:
    """Each line of a text or of a part of it, with its place, without splitting the whole."""
    start, stop, line = span or Span(0, len(text), 1)
    while start < stop:
        end = line_end(text, start, stop)
        yield text[start:end], Span(start, end, line)
        start, line = end + 1, line + 1


def line_end(text: str, position: int, stop: int | None = None) -> int:
    """Where the line that holds a position ends."""
    stop = len(text) if stop is None else stop
    end = text.find("\n", position, stop)
    return stop if end < 0 else end


def _chunks(text: str, span: Span) -> Iterator[tuple[str, int]]:
    start, stop, line = span
    while start < stop:
        end = line_end(text, start + _CHUNK, stop)
        if end - start > _LONGEST_LINE:
            line += text.count("\n", start, end)
            advice = "Start each point on a new line."
            raise refusal("line-too-long", "this line is megabytes long", advice, line=line)
        yield text[start:end], line
        start, line = end, line + text.count("\n", start, end)


def _spaced(chunk: str, line: int, decimal_comma: bool) -> str:
    """The text with spaces between its numbers, and points within them."""
    chunk = chunk.replace(";", " ").replace('"', " ")
    if "," not in chunk:
        return chunk
    if not decimal_comma or _SEPARATING_COMMA.search(chunk):
        return chunk.replace(",", " ")
    if "." in chunk:
        raise refusal(
            "mixed-decimal-marks",
            "the numbers have both commas and points",
            "Use one decimal mark throughout, and no thousands separators.",
            line=line + chunk.count("\n", 0, max(chunk.index(","), chunk.index("."))),
        )
    return chunk.replace(",", ".")


def _convert(chunk: str, line: int) -> Numbers:
    """The numbers of a piece of text that starts on `line`, with spaces between them."""
    with suppress(ValueError):
        codes = np.frombuffer(f" {chunk}\n".encode("ascii"), np.uint8)
        blank = codes <= ord(" ")
        starts = np.flatnonzero(blank[:-1] > blank[1:])
        counts = np.diff(np.searchsorted(starts, np.flatnonzero(codes == ord("\n"))), prepend=0)
        values = np.loadtxt([chunk.replace("\n", " ")], comments=None, ndmin=1)
        if len(values) == len(starts):
            return Numbers(values, counts[counts > 0], line + np.flatnonzero(counts))
    # Going word by word is slower, but knows more spellings and finds the line of a fault.
    rows = {number: words for number, row in enumerate(chunk.split("\n"), line) if (words := row.split())}
    found = [
        parse_reading(word).real if _MISSING.fullmatch(word) else parse_real(word, line=number)
        for number in rows
        for word in rows[number]
    ]
    return Numbers(np.array(found), np.array([len(words) for words in rows.values()]), np.array(list(rows)))
