"""CITI files, as Keysight analysers and ADS write them.

A file holds one or more packages. Each declares its variables (VAR) and its arrays (DATA), lists the
frequencies one by one or as segments (SEG), and then gives each array between BEGIN and END.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_size
from synth.data.numerals import Span, parse_real, scan
from synth.data.recording import Recording, from_traces, to_complex

_KEYWORD = re.compile(
    r"^[ \t]*+(citifile|var|data|seg|var_list_begin|var_list_end|begin|end)\b(.*)",
    re.IGNORECASE | re.MULTILINE,
)
_TRACE = re.compile(r"([syz])(?:\[(\d{1,3}),(\d{1,3})\]|(\d)(\d)|)")  # S[2,1], S21, or S for a one-port.
_IMPEDANCE = re.compile(r"portz\[(\d{1,3})\]")
_FORMS = {"ri": "ri", "magangle": "ma", "ma": "ma", "dbangle": "db", "db": "db"}  # In Touchstone's names.
_AGAIN = "Save the file again, best as Touchstone."


@dataclass
class _Package:
    """One CITIFILE block: the declarations, and the lists that follow in the same order."""

    variables: list[tuple[str, int]] = field(default_factory=list)
    declared: list[tuple[str, str, int]] = field(default_factory=list)
    lists: list[Array] = field(default_factory=list)
    segments: list[Array] = field(default_factory=list)
    blocks: list[Span] = field(default_factory=list)


def parse_citi(text: str, ports: Sequence[int] | None = None) -> Recording:
    """The S-, Y- or Z-parameters of a CITI file, which may be spread over several packages."""
    frequency = np.empty(0)
    arrays: dict[str, Array] = {}
    for package in _packages(text):
        if len(package.blocks) != len(package.declared):
            cause = "{declared} DATA arrays are declared, and {found} follow"
            raise refusal(
                "broken-citi", cause, _AGAIN, declared=len(package.declared), found=len(package.blocks)
            )
        for (name, form, line), block in zip(package.declared, package.blocks, strict=True):
            if _TRACE.fullmatch(name) or _IMPEDANCE.fullmatch(name):
                own = _frequency(package)
                if name in arrays or (arrays and not np.array_equal(own, frequency)):
                    cause = "the file holds several sweeps"
                    raise refusal("several-sweeps", cause, "Save one sweep to a file.", line=line)
                frequency, arrays[name] = own, _pairs(text, block, form, len(own))
    return _recording(frequency, arrays, ports)


def _recording(frequency: Array, arrays: dict[str, Array], ports: Sequence[int] | None) -> Recording:
    matches = [match for name in arrays if (match := _TRACE.fullmatch(name))]
    if not matches:
        cause = "the file holds no S-, Y- or Z-parameters"
        raise refusal("no-network-parameters", cause, "Save arrays such as S[1,1].")
    parameter = min(match[1] for match in matches)
    traces = {
        (int(m[2] or m[4] or 1), int(m[3] or m[5] or 1)): arrays[m[0]] for m in matches if m[1] == parameter
    }
    data = from_traces(frequency, traces, ports, parameter)
    impedances = [arrays.get(f"portz[{port}]") for port in data.numbers]
    if any(z0 is None for z0 in impedances):
        data = data.noting(
            Finding("assumed-50-ohms", "Took 50 Ω where the file states no reference impedance.")
        )
    z0 = np.column_stack([np.full(len(frequency), 50.0) if z0 is None else z0 for z0 in impedances])
    return replace(data, z0=z0)


def _keywords(text: str) -> Iterator[tuple[str, list[str], Span]]:
    """Each keyword with its words; the span reaches back to the keyword before."""
    start, line = 0, 1
    for match in _KEYWORD.finditer(text):
        yield match[1].lower(), match[2].lower().split(), Span(start, match.start(), line)
        start, line = match.end(), line + text.count("\n", start, match.end())


def _packages(text: str) -> list[_Package]:
    packages = [_Package()]
    previous = ""
    for keyword, words, before in _keywords(text):
        package, line = packages[-1], before.line + text.count("\n", before.start, before.end)
        if (previous == "begin") != (keyword == "end"):
            raise refusal("broken-citi", "BEGIN and END do not pair up", _AGAIN, line=line)
        if len(words) < {"var": 3, "seg": 3, "data": 2}.get(keyword, 0):
            cause = "this {keyword} line is incomplete"
            raise refusal("broken-citi", cause, _AGAIN, keyword=keyword.upper(), line=line)
        if keyword == "citifile":
            packages.append(_Package())
        elif keyword == "var":
            package.variables.append((words[0], _count(words[2], line)))
        elif keyword == "data":
            package.declared.append(("".join(words[:-1]), words[-1], line))
        elif keyword == "seg":
            count = _count(words[2], line)
            check_size(points=count + sum(map(len, package.segments)))
            start, stop = (parse_real(word, ",", line=line) for word in words[:2])
            package.segments.append(np.linspace(start, stop, count))
        elif keyword == "var_list_end":
            package.lists.append(scan(text, [before]).values)
        elif keyword == "end":
            package.blocks.append(before)
        previous = keyword
    if previous in ("begin", "var_list_begin"):
        raise refusal("cut-short", "the last array has no END, so the file is cut short", _AGAIN)
    return packages


def _count(word: str, line: int) -> int:
    count = parse_real(word, line=line)
    if count < 1 or count % 1:
        raise refusal("broken-citi", "{word!q} is not a number of points", _AGAIN, word=word, line=line)
    check_size(points=int(count))
    return int(count)


def _frequency(package: _Package) -> Array:
    position = next((k for k, (name, _) in enumerate(package.variables) if name.startswith("freq")), None)
    if position is None:
        raise refusal("no-frequencies", "the data is not swept over frequency", "Save a sweep with VAR FREQ.")
    for k, (name, count) in enumerate(package.variables):
        if k != position and count > 1:
            cause = "the file holds several sweeps, for {count} values of {name!q}"
            advice = "Export one value of that variable to a file."
            raise refusal("several-sweeps", cause, advice, count=count, name=name)
    listed = package.segments or package.lists[position : position + 1]
    frequency, count = np.concatenate([[], *listed]), package.variables[position][1]
    if len(frequency) != count:
        cause = "{declared} frequencies are declared, and {found} are listed"
        raise refusal("broken-citi", cause, _AGAIN, declared=count, found=len(frequency))
    return frequency


def _pairs(text: str, block: Span, form: str, points: int) -> Array:
    if form not in _FORMS:
        cause = "this array's format is {form!q}, which gives no complex values"
        advice = "Save it as RI, MAGANGLE or DBANGLE."
        raise refusal("no-complex-values", cause, advice, form=form.upper(), line=block.line)
    numbers = scan(text, [block], decimal_comma=False)
    if (numbers.counts != 2).any():
        line = int(numbers.lines[(numbers.counts != 2).argmax()])
        cause = "this line is not a pair of numbers"
        raise refusal("broken-point", cause, "Write it as in 0.5, -0.25.", line=line)
    if len(numbers.counts) != points:
        cause = "this array has {found} values for {declared} frequencies"
        raise refusal(
            "broken-citi", cause, _AGAIN, found=len(numbers.counts), declared=points, line=block.line
        )
    return to_complex(numbers.values[::2], numbers.values[1::2], _FORMS[form])
