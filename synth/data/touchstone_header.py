"""The option line and the keywords of a Touchstone file, which say how to read its numbers.

Real files bend the standard, so titles, column headings, any letter case and any order of the options are
accepted. What could be read in two ways, such as a file with no option line, is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from synth.data.errors import InputError, refusal
from synth.data.findings import Finding
from synth.data.numerals import Span, line_end, lines_of, looks_numeric, plain_signs, to_number
from synth.data.recording import FREQUENCY_UNITS

_MOST_SECTIONS = 10_000  # Keywords and option lines. A file has about ten.
# What each word of an option line sets.
_WORDS = {
    **dict.fromkeys(FREQUENCY_UNITS, "unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "form"),
}
_KEYWORDS = {"version", "number of ports", "two port data order", "number of frequencies", "reference",
             "number of noise frequencies", "matrix format", "mixed mode order"}  # fmt: skip
_ONE_SWEEP = "Save one sweep to a file."


@dataclass(frozen=True)
class Options:
    """An option line. What it leaves out is None, or the standard's default."""

    unit: str | None = None
    form: str | None = None
    parameter: str = "s"
    reference: tuple[complex, ...] = (50,)


@dataclass
class Header:
    """All of a file but its numbers: `keywords` maps a name to its words and its line."""

    options: Options = Options()
    keywords: dict[str, tuple[list[str], int]] = field(default_factory=dict)
    data: list[Span] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)

    def count(self, keyword: str) -> int | None:
        """A keyword's whole number, if the file has that keyword."""
        if keyword not in self.keywords:
            return None
        word = " ".join(self.keywords[keyword][0])
        if not re.fullmatch(r"0*[1-9]\d{0,17}", word, re.ASCII) or len(word) > 18:
            raise self.bad_value(keyword, "Give a whole number above zero.")
        return int(word)

    def choice(self, keyword: str, *allowed: str) -> str:
        """A keyword's word, which must be among those allowed. The first is the default."""
        word = "_".join(self.keywords[keyword][0]) if keyword in self.keywords else allowed[0]
        if word not in allowed:
            raise self.bad_value(keyword, f"Give {' or '.join(allowed)}.")
        return word

    def bad_value(self, keyword: str, advice: str) -> InputError:
        """The refusal of a keyword's value."""
        words, line = self.keywords[keyword]
        values = {"keyword": keyword.title(), "value": " ".join(words), "advice": advice}
        return refusal("bad-keyword-value", "[{keyword}] is {value!q}", "{advice}", line=line, **values)


def noise_data_note() -> Finding:
    """The note on a two-port's noise parameters, which are not read."""
    return Finding("noise-data", "Left out the noise data.")


def parse_options(line: str) -> Options | None:
    """The options on a line that starts with #, in any order; None if it is no option line."""
    text = plain_signs(line[:10_000]).partition("!")[0].strip().lower()
    if not text.startswith("#"):
        return None
    # Separators and the word "ohm" become spaces, and "R50" becomes two words.
    text = re.sub(r"(?<!\d),|,(?!\d)|[;=]|ohms?\b|\br(?=[\d(])", lambda m: " r " * (m[0] == "r") or " ", text)
    found: dict[str, str] = {}
    reference = []
    for word in text[1:].split():
        if word in _WORDS:
            if found.setdefault(_WORDS[word], word) != word:
                return None
        elif found and (value := to_number(word, ",")) is not None:
            reference.append(value)
        elif word == "r":
            found.setdefault("r", word)
        else:
            return None
    return Options(found.get("unit"), found.get("form"), found.get("parameter", "s"), (*reference,) or (50,))


def read_header(text: str) -> Header:
    """Everything but the network data, and where that lies."""
    header = Header()
    option_lines: list[tuple[str, int]] = []
    inside = ""  # The keyword whose lines are being read.
    for control, body in _sections(text):
        name, _, argument = control[1:].partition("]")
        name = " ".join(name.lower().replace("-", " ").replace("_", " ").split())
        if inside == "begin information" and name != "end information":
            continue
        if control.startswith("["):
            inside = name
            _add_keyword(header, name, argument, text, body)
        elif control:
            option_lines.append((control, body.line))
        if inside in ("", "network data") and (span := _from_first_number(text, body)):
            header.data.append(span)
        elif inside in _KEYWORDS and control.startswith("#"):
            _continue_keyword(header, inside, text, body)
        elif inside == "end" and _from_first_number(text, body):
            raise refusal("several-sweeps", "more data follows [End]", _ONE_SWEEP, line=body.line)
    _choose_options(header, option_lines)
    return header


def _sections(text: str) -> Iterator[tuple[str, Span]]:
    """Each line that starts with # or [, with what follows it up to the next. The first has no such line."""
    starts: list[int] = []
    for mark in "#[":
        position = text.find(mark)
        while position >= 0 and len(starts) <= _MOST_SECTIONS:
            if not text[text.rfind("\n", 0, position) + 1 : position].strip():
                starts.append(position)
            position = text.find(mark, line_end(text, position))
    if len(starts) > _MOST_SECTIONS:
        advice = "Start comments with ! in a Touchstone file."
        raise refusal("too-many-keywords", "thousands of lines start with # or [", advice)
    control, start, line = "", 0, 1
    for position in sorted(starts):
        yield control, Span(start, position, line)
        line += text.count("\n", start, position)
        start = line_end(text, position)
        control = text[position:start].partition("!")[0]
    yield control, Span(start, len(text), line)


def _from_first_number(text: str, body: Span) -> Span | None:
    """A section from its first line of data on, past any title or column headings."""
    for line, place in lines_of(text, body):
        words = re.findall(r'[^\s,;"]+', line[:1000].partition("!")[0])
        if words and (looks_numeric(words[0]) or 2 * sum(map(looks_numeric, words)) > len(words)):
            return Span(place.start, body.end, place.line)
    return None


def _add_keyword(header: Header, name: str, argument: str, text: str, body: Span) -> None:
    if name in header.keywords:
        raise refusal(
            "several-sweeps", "[{keyword}] occurs twice", _ONE_SWEEP, keyword=name.title(), line=body.line
        )
    if name in _KEYWORDS:
        header.keywords[name] = (argument.lower().split(), body.line)
        _continue_keyword(header, name, text, body)
    elif name == "noise data":
        header.notes.append(noise_data_note())
    elif name not in ("network data", "end", "begin information", "end information"):
        cause = "the keyword {keyword!q} is not supported"
        advice = "Correct it, or save the file as plain Touchstone 1 or 2.0."
        raise refusal("unknown-keyword", cause, advice, keyword=name, line=body.line)


def _continue_keyword(header: Header, name: str, text: str, body: Span) -> None:
    """Add the words on the lines below a keyword, to which its value may run on."""
    words = header.keywords[name][0]
    for line, place in lines_of(text, body):
        more = line[:10_000].partition("!")[0].lower().split()
        if more and (len(words) > 1000 or (words and name not in ("reference", "mixed mode order"))):
            cause = "data comes before [Network Data]"
            raise refusal("no-network-data-keyword", cause, "Add that line above it.", line=place.line)
        words += more


def _choose_options(header: Header, option_lines: list[tuple[str, int]]) -> None:
    """Take the first option line, as the standard says. Other lines with # are taken as comments."""
    if not header.data:
        raise refusal("no-data", "the file holds no network data", "Save it again with its data.")
    first_data = header.data[0].line
    parsed = [(options, line) for text, line in option_lines if (options := parse_options(text))]
    stated = [(options, line) for options, line in parsed if options != Options()]
    if not stated:
        # A bare # asks for the defaults, but not beside a line that may be the real one, misspelt.
        for text, line in option_lines:
            if line < first_data and not parse_options(text):
                cause = "the option line {text!q} is not understood"
                advice = "Write the unit, parameter and format as in '# GHz S RI R 50'."
                raise refusal("bad-option-line", cause, advice, text=text.strip(), line=line)
    stated = stated or parsed
    if not stated or stated[0][1] > first_data:
        raise refusal(
            "no-option-line",
            "there is no option line above the data, so its frequency unit and number format are unknown",
            "Add one such as '# GHz S RI R 50', with the file's own unit and format (RI, MA or DB).",
            line=first_data,
        )
    header.options = stated[0][0]
    for options, line in stated:
        if options != header.options and line > first_data:
            raise refusal("several-sweeps", "the option line changes within the data", _ONE_SWEEP, line=line)
        if options != header.options:
            cause = "Ignored the further option line on line {line}, as the standard says."
            header.notes.append(Finding("extra-option-line", cause, line=line))
    defaults = ["GHz"] * (not header.options.unit) + ["magnitude and angle"] * (not header.options.form)
    if defaults:
        cause = "The option line is incomplete: took the standard's {defaults}."
        header.notes.append(Finding("incomplete-option-line", cause, defaults=defaults))
