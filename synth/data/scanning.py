"""Long runs of numbers, read in pieces and with the line of each kept for messages."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import MAX_VALUES, check_count
from synth.data.numerals import parse_real, plain_signs

_CHUNK = 2**18  # Characters converted at once: this bounds the memory, and stays in the cache.
_LONGEST_LINE = 2**22  # Four times a whole point of the largest sweep.
_COMMENT = re.compile(r"!.*")
_PARTING_COMMA = re.compile(r",(?:\s|$|[^\s,]*+,|[^\s.]*+\.)|\.[^\s,.]*+,")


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


def scan(text: str, spans: Sequence[Span], *, decimal_comma: bool = True) -> Numbers:
    """The numbers in parts of a text, without comments from "!" on. Only -inf may be other than finite."""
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
            raise InputError("this line is megabytes long", "Start each point on a new line.", line=line)
        yield text[start:end], line
        start, line = end, line + text.count("\n", start, end)


def _spaced(chunk: str, line: int, decimal_comma: bool) -> str:
    """The text with spaces between its numbers, and points within them."""
    chunk = chunk.replace(";", " ").replace('"', " ")
    if "," not in chunk:
        return chunk
    if not decimal_comma or _PARTING_COMMA.search(chunk):
        return chunk.replace(",", " ")
    if "." in chunk:
        raise InputError(
            "the numbers have both commas and points",
            "Use one decimal mark throughout, and no thousands separators.",
            line=line + chunk.count("\n", 0, max(chunk.index(","), chunk.index("."))),
        )
    return chunk.replace(",", ".")


def _convert(chunk: str, line: int) -> Numbers:
    with suppress(ValueError):
        codes = np.frombuffer(f" {chunk}\n".encode("ascii"), np.uint8)
        blank = codes <= ord(" ")
        starts = np.flatnonzero(blank[:-1] > blank[1:])
        counts = np.diff(np.searchsorted(starts, np.flatnonzero(codes == ord("\n"))), prepend=0)
        values = np.loadtxt([chunk.replace("\n", " ")], comments=None, ndmin=1)
        if len(values) == len(starts) and (values < np.inf).all():
            return Numbers(values, counts[counts > 0], line + np.flatnonzero(counts))
    # Word by word, which knows more spellings and finds the line of a fault.
    rows = {number: words for number, row in enumerate(chunk.split("\n"), line) if (words := row.split())}
    found = [-np.inf if w.lower() == "-inf" else parse_real(w, line=n) for n in rows for w in rows[n]]
    return Numbers(np.array(found), np.array([len(words) for words in rows.values()]), np.array(list(rows)))
