"""The names that analysers, field solvers and people give to the columns of a sweep.

There is no standard. A name holds a trace, such as S21, S(Port2,Port1), S[2][1] or S2(1),1(1), and words for
its part, such as dB, ang_deg or real. A unit is assumed only where the numbers leave no doubt.
"""

import re
from collections.abc import Iterator, Sequence

from synth.data.numerals import plain_signs

_FREQUENCY = re.compile(r"(?<![a-z])(?:fr[eé]q|frec|stimulus|f[ _]*[(\[/]? *[kmgt]?hz|f$)", re.IGNORECASE)
_PORT = r'(?:[^,()\[\]{}"|\t;]|\(\d{1,3}\)){1,60}?'
_NUMBER = r"[1-9]\d{0,2}(?:\(\d{1,3}\))?"
# The S of a trace starts a word, or follows a part as in "mags21", or stands out as in "filterS21".
_S = r"(?:(?:(?<![a-z])|(?<=re|im|db|ph)|(?<=mag|ang|arg|abs|deg)|(?<=real)|(?<=phase))s|(?-i:(?<=[a-z])S))"
_TRACE = re.compile(
    rf"(?<![a-z])st?_?[(\[{{] *({_PORT}) *(?:,|\]\[) *({_PORT}) *[)\]}}]"
    rf"|{_S}_?({_NUMBER})[,_] ?({_NUMBER})(?!\d)"
    rf"|{_S}(?: |[(\[{{_]{{0,2}})([1-9])([1-9])(?!\d)",
    re.IGNORECASE,
)
_SCIKIT_RF = re.compile(r"(?<![a-z])s_([a-z]+) (?=\d)")  # As in "s_db 21".
_UNIT = re.compile(r"[kmgt]?hz")
# The first that matches names a column's part: "log mag (dB)" is in decibels, "phase (rad)" in radians.
_PARTS = {
    "db": "db|db20|decibels?|logmag|mlog|log",
    "db10": "db10",  # HFSS's 10 log |S|.
    "rad": "rad|radians?",
    "deg": "deg|degs|degrees?|°",
    "angle": "c?ang|angles?|arg|phases?|pha|ph|unwrap(?:ped)?",
    "re": "r|re|real",
    "im": "i|im|imag|imaginary",
    "mag": "mag|magnitudes?|amplitude|abs|lin|linear|linmag|mlin",
}
_DERIVED = re.compile(
    r"ohms?|ω|delay|gd|v?swr|z|impedance|loss"
)  # Worked out from a trace, but no part of it.
_FILLERS = {"in", "part"}
_INTRODUCTION = re.compile(r"^(?:columns?|fields?|data|format|header)\s*[:=\s]\s*(?=\S)", re.IGNORECASE)
_LONGEST = 1_000_000  # Characters of a heading that are looked at: enough for the largest sweep.


def is_frequency(name: str) -> bool:
    """Whether a column is named as the frequencies."""
    return bool(_FREQUENCY.search(name)) and not trace_in(name)


def frequency_units(text: str) -> set[str]:
    """The units of frequency that a text names, in lower case."""
    return set(_UNIT.findall(text.lower()))


def traces_in(text: str) -> list[tuple[str, str]]:
    """The receiving and the driven port of each different trace that a text names.

    >>> traces_in("dB(S(Port2,Port1)), |S[1][1]|, S2(1),1(1), reS11")
    [('Port2', 'Port1'), ('1', '1'), ('2(1)', '1(1)')]
    """
    found = ([port for port in match.groups() if port] for match in _TRACE.finditer(_plain(text)))
    return list(dict.fromkeys((row, column) for row, column in found))


def trace_in(name: str) -> tuple[str, str] | None:
    """The trace that a name holds, if it holds just one."""
    found = traces_in(name)
    return found[0] if len(found) == 1 else None


def part_in(name: str) -> str | None:
    """Which part of a trace a name stands for: "" if it does not say, and None if it is something derived."""
    words = _words(name)
    if any(map(_DERIVED.fullmatch, words)):
        return None
    return next(iter(parts_in(name)), "mag" if name.count("|") == 2 else "")


def parts_in(text: str) -> list[str]:
    """All the parts that a text names, in the order of their precedence."""
    words = _words(text)
    return [part for part, spellings in _PARTS.items() if any(re.fullmatch(spellings, x) for x in words)]


def is_only_part(name: str) -> bool:
    """Whether a name is that of a part alone, such as "Phase (deg)"."""
    words = [word for word in _words(name) if word not in _FILLERS]
    return bool(words) and not traces_in(name) and all(map(parts_in, words))


def trace_of_file(stem: str) -> tuple[str, str] | None:
    """The trace in a file's name. A number after it, as in S21_3, belongs to the name and not to a port."""
    return trace_in(re.sub(r"(?<=\d\d)_(?=\d)", " ", stem))


def without_traces(stem: str) -> str:
    """What is left of a file's name without its trace and part, or any other S with a number.

    >>> without_traces("Unit7_S21_dB"), without_traces("s21_3"), without_traces("s9")
    ('Unit7', '3', '')
    """
    rest = _TRACE.sub(" ", re.sub(r"(?i)(?<![a-z])s\d+(?![,(\d])", " ", stem))
    return "_".join(word for word in re.findall(r"[^\W_]+", rest) if not is_only_part(word))


def is_heading(line: str) -> bool:
    """Whether a line names the columns of a sweep."""
    line = uncommented(line[:10_000])
    cells = [
        cell for part in re.split(r"[,;\t|]| {2}", _TRACE.sub("S11", line)) if (cell := part.strip('" '))
    ]
    if len(cells) == 1:
        cells = cells[0].split()
    named = len(cells) > 2 or traces_in(line) or any(map(is_only_part, cells))
    if not named or not any(map(_FREQUENCY.search, cells)):
        return False
    return not any(re.fullmatch(r"[-+]?\d{2,}|[-+]?\d*\.\d+\w*", cell) for cell in cells)


def uncommented(line: str) -> str:
    """A line without a comment's mark, and without an opening word such as "Columns:"."""
    bare = re.sub(r'^\s*("?)(?:[!#%]+|//) *', r"\1", plain_signs(line))
    return bare if bare == line else _INTRODUCTION.sub("", bare)


def splits(line: str, delimiter: str) -> Iterator[list[str]]:
    """The ways to cut a heading into names, the likeliest first. A name may hold commas and spaces."""
    line = _plain(uncommented(line[:_LONGEST]))
    hidden = _TRACE.sub(lambda match: match[0].replace(",", "\0").replace(" ", ""), line)
    for mark in dict.fromkeys([delimiter, "\t", ";", ",", " "]):
        if mark != " " and mark in hidden:
            yield _restored(_cut(hidden, re.escape(mark)))
        elif mark == " ":
            yield _restored(_cut(hidden.strip(), r"\s*\t\s*|\s{2,}"))
            yield _grouped(words := _restored(_cut(hidden.strip(), r"\s+")))
            yield words


def _cut(line: str, separator: str) -> list[str]:
    """The pieces between separators, except those within quotes or brackets."""
    names, start = [], 0
    for match in re.finditer(rf'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|(?P<cut>{separator})', line):
        if match["cut"] is not None:
            names.append(line[start : match.start()])
            start = match.end()
    return [*names, line[start:]]


def _restored(names: Sequence[str]) -> list[str]:
    return [name.replace("\0", ",").replace('"', "").strip() for name in names]


def _grouped(words: Sequence[str]) -> list[str]:
    """Names from words with single spaces between, as in "f MHz S11 dB S11 deg" or "freq re S11 im S11"."""
    leading = bool(trace_in(words[-1])) and not part_in(words[-1])
    names, is_open = list[str](), False
    for word in words:
        anchor = bool(traces_in(word)) or is_frequency(word)
        before = leading and is_only_part(word) and not word.startswith(("(", "["))
        if not names or ((anchor or before) and not is_open):
            names.append(word)
        else:
            names[-1] += f" {word}"
        is_open = before
    return names


def _plain(text: str) -> str:
    return _SCIKIT_RF.sub(r"\1 s", text)


def _words(name: str) -> list[str]:
    return re.findall(r"db[12]0|[a-zω]+|°", _TRACE.sub(" ", _plain(name)).lower())
