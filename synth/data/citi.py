"""CITI files, as Keysight analysers and ADS write them.

A file holds one or more packages. Each declares its variables (VAR) and its arrays (DATA), lists the
frequencies one by one or as segments (SEG), and then gives each array between BEGIN and END.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.limits import MAX_SWEEPS, check_count, check_size
from synth.data.numerals import Span, parse_real, scan
from synth.data.recording import to_complex
from synth.data.sweep import no_phase
from synth.data.traces import TraceSet, is_network_array, network_arrays

_KEYWORD = re.compile(
    r"^[ \t]*+(citifile|name|var|data|seg_list_begin|seg|var_list_begin|var_list_end|begin|end)\b(.*)",
    re.IGNORECASE | re.MULTILINE,
)
_FORMS = {"ri": "ri", "magangle": "ma", "ma": "ma", "dbangle": "db", "db": "db"}  # In Touchstone's names.
_AGAIN = "Save the file again, best as Touchstone."


@dataclass
class _Package:
    """One CITIFILE block: the declarations, and the lists that follow in the same order."""

    name: str = ""
    variables: list[tuple[str, int]] = field(default_factory=list)
    declared: list[tuple[str, str, int]] = field(default_factory=list)
    lists: list[Array] = field(default_factory=list)
    blocks: list[Span] = field(default_factory=list)


def parse_citi(text: str) -> Iterator[TraceSet]:
    """The traces of each package, and within it of each combination of the other variables' values."""
    found = [traces for package in _packages(text) for traces in _traces(text, package)]
    if not found:
        cause = "the file holds no S-, Y- or Z-parameters"
        raise refusal("no-network-parameters", cause, "Save arrays such as S[1,1].")
    return iter(found)


def _traces(text: str, package: _Package) -> Iterator[TraceSet]:
    if len(package.blocks) != len(package.declared):
        cause = "{declared} DATA arrays are declared, and {found} follow"
        raise refusal("broken-citi", cause, _AGAIN, declared=len(package.declared), found=len(package.blocks))
    wanted = [x for x in zip(package.declared, package.blocks, strict=True) if is_network_array(x[0][0])]
    if not wanted:
        return
    position, frequency = _frequency(package)
    shape = [count for _, count in package.variables]
    check_count(math.prod(shape) // len(frequency), MAX_SWEEPS, "sweeps", "Export only those that you need.")
    # The last variable runs fastest.
    arrays = [
        (name, np.moveaxis(_pairs(text, block, name, form, math.prod(shape)).reshape(shape), position, -1))
        for (name, form, _), block in wanted
    ]
    if len(dict(arrays)) < len(arrays):
        raise refusal("broken-citi", "an array is declared twice", _AGAIN, line=wanted[-1][0][2])
    others = [(name, _values(package, k)) for k, (name, _) in enumerate(package.variables) if k != position]
    for index in np.ndindex(arrays[0][1].shape[:-1]):
        traces = network_arrays(frequency, {name: values[index] for name, values in arrays})
        variables = {name: values[k] for (name, values), k in zip(others, index, strict=True)}
        yield replace(traces, variables=variables, title=package.name)


def _keywords(text: str) -> Iterator[tuple[str, list[str], Span]]:
    """Each keyword with its words; the span reaches back to the keyword before."""
    start, line = 0, 1
    for match in _KEYWORD.finditer(text):
        yield match[1].lower(), match[2].split(), Span(start, match.start(), line)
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
        elif keyword == "name":
            package.name = " ".join(words)
        elif keyword == "var":
            package.variables.append((words[0], _count(words[2], line)))
        elif keyword == "data":
            package.declared.append(("".join(words[:-1]).upper(), words[-1].lower(), line))
        elif keyword == "seg":
            count = _count(words[2], line)
            earlier = package.lists.pop() if previous == "seg" else np.empty(0)
            check_size(points=count + len(earlier) + sum(map(len, package.lists)))
            start, stop = (parse_real(word, ",", line=line) for word in words[:2])
            package.lists.append(np.concatenate([earlier, np.linspace(start, stop, count)]))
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


def _frequency(package: _Package) -> tuple[int, Array]:
    """Which of the variables is the frequency, and its values."""
    names = [name.lower() for name, _ in package.variables]
    position = next((k for k, name in enumerate(names) if name.startswith("freq")), None)
    if position is None:
        raise refusal("no-frequencies", "the data is not swept over frequency", "Save a sweep with VAR FREQ.")
    # A variable with one value may have no list.
    listed = package.lists if len(package.lists) == 1 else package.lists[position : position + 1]
    frequency, count = np.concatenate([[], *listed]), package.variables[position][1]
    if len(frequency) != count:
        cause = "{declared} frequencies are declared, and {found} are listed"
        raise refusal("broken-citi", cause, _AGAIN, declared=count, found=len(frequency))
    return position, frequency


def _values(package: _Package, position: int) -> list[str]:
    """A variable's values as text, or their places in the file if it does not list them."""
    count = package.variables[position][1]
    if len(package.lists) == len(package.variables) and len(package.lists[position]) == count:
        return [f"{value:.12g}" for value in package.lists[position]]
    return [f"#{k + 1}" for k in range(count)]


def _pairs(text: str, block: Span, name: str, form: str, points: int) -> Array:
    if form in ("mag", "dbmag", "logmag"):
        raise no_phase([name])
    if form not in _FORMS:
        cause = "this array's format is {form!q}, which gives no complex values"
        advice = "Save it as RI, MAGANGLE or DBANGLE."
        raise refusal("no-complex-values", cause, advice, form=form.upper(), line=block.line)
    numbers = scan(text, [block], decimal_comma=False)
    if form == "db" and (numbers.counts == 1).all():
        raise no_phase([name])
    if (numbers.counts != 2).any():
        line = int(numbers.lines[(numbers.counts != 2).argmax()])
        cause = "this line is not a pair of numbers"
        raise refusal("broken-point", cause, "Write it as in 0.5, -0.25.", line=line)
    if len(numbers.counts) != points:
        cause = "this array has {found} values for {declared} points"
        raise refusal(
            "broken-citi", cause, _AGAIN, found=len(numbers.counts), declared=points, line=block.line
        )
    return to_complex(numbers.values[::2], numbers.values[1::2], _FORMS[form])
