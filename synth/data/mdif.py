"""MDIF files, as ADS, Microwave Office and SystemVue write them.

A file holds blocks between BEGIN and END. Lines that start with VAR give the values of any swept parameters,
and hold until they are set again. Within a block, lines that start with % name the columns, either as pairs
(n21x n21y) with a Touchstone option line, or with their types (S[2,1](complex)). A point may span lines.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_size
from synth.data.numerals import Span, scan
from synth.data.recording import FREQUENCY_UNITS, to_complex
from synth.data.touchstone_header import Options, noise_data_note, parse_options
from synth.data.traces import TraceSet, is_network_array, network_arrays

_CONTROL = re.compile(
    r"^[ \t]*+(var\b|begin\b|end\b|rem\b|%|#|(?=n\d+(?:_\d+)?[xy]\b))(.*)", re.IGNORECASE | re.MULTILINE
)
_VARIABLE = re.compile(r'\s*([^\s(=]+)\s*(?:\(\w*\))?\s*=?\s*"?([^"]*)')
_TYPED = re.compile(r"(.+)\((complex|real|int|integer|string|[0-3])\)")
_PAIRED = re.compile(r"n(?:(\d)(\d)|(\d{1,3})_(\d{1,3}))x")
_AGAIN = "Save the file again, best as Touchstone."


def is_mdif(head: str) -> bool:
    """Whether the lines above a file's first number are those of MDIF."""
    found = re.search(r"(?ims)^[ \t]*begin\b.*?^[ \t]*%([^\n]*)", head)
    return bool(found and re.search(r"(?i)\bn\d+(?:_\d+)?x\b|\((?:complex|real|[0-3])\)|nfmin", found[1]))


def parse_mdif(text: str) -> Iterator[TraceSet]:
    """The traces of each block that holds network parameters."""
    variables: dict[str, str] = {}
    title, options, names, spans = None, None, list[str](), list[Span]()
    start, line, notes, found = 0, 1, list[Finding](), list[TraceSet]()
    for match in _CONTROL.finditer(text):
        keyword, rest = match[1].lower(), match[2].partition("!")[0].strip()
        spans.append(Span(start, match.start(), line))
        start, line = match.end(), line + text.count("\n", start, match.end())
        if keyword in ("begin", "end") and (title is None) == (keyword == "end"):
            raise refusal("broken-mdif", "BEGIN and END do not pair up", _AGAIN, line=line)
        if keyword == "var" and (setting := _VARIABLE.match(rest)):
            variables[setting[1]] = setting[2].strip()
        elif keyword == "begin":
            title, options, names, spans = rest, None, [], []
        elif keyword in ("%", ""):  # Only the first line of names needs the mark.
            names += re.sub(r",\s+", ",", rest.lower()).split()
        elif keyword == "#":
            options = options or parse_options("#" + re.sub(r"(?i)^ac\b|[()]|\bfc\b.*", " ", rest))
        elif keyword == "end":
            if "nfmin" in names:
                notes = [noise_data_note()]
            elif traces := _traces(text, spans, names, options, line):
                found.append(replace(traces, variables=dict(variables), title=title or ""))
            title = None
    if title is not None:
        raise refusal("cut-short", "the last block has no END, so the file is cut short", _AGAIN)
    if not found:
        cause = "the file holds no S-, Y- or Z-parameters over frequency"
        raise refusal("no-network-parameters", cause, "Export them as an ACDATA block, or as Touchstone.")
    return (replace(traces, notes=tuple(notes)) for traces in found)


def _traces(
    text: str, spans: list[Span], names: list[str], options: Options | None, line: int
) -> TraceSet | None:
    """A block's traces, or None if it holds something else."""
    places, width, paired = _columns(names, options.parameter if options else "s")
    if not any(map(is_network_array, places)) or not re.match(r"f$|f\(|freq", names[0]):
        return None
    if paired and not (options and options.unit and options.form and options.parameter == "s"):
        cause = "this block has no option line that gives its frequency unit, S, and its number format"
        raise refusal("no-option-line", cause, "Add one such as '# GHz S RI R 50'.", line=line)
    table, options = _points(text, spans, width, line), options or Options()
    form = options.form or "ri"
    arrays = {name: to_complex(table[:, k], table[:, k + 1], form) for name, k in places.items()}
    traces = network_arrays(table[:, 0] * FREQUENCY_UNITS[options.unit or "hz"], arrays)
    if traces.z0 or options == Options():
        return traces
    ports = sorted({port for key in traces.columns for port in key[:2]}, key=int)
    if len(options.reference) not in (1, len(ports)) or min(z0.real for z0 in options.reference) <= 0:
        cause, advice = "the reference impedance is unusable", "Give one positive value after R."
        raise refusal("bad-reference-impedance", cause, advice, line=line)
    return replace(traces, z0=dict(zip(ports, options.reference * len(ports), strict=False)))


def _columns(names: list[str], parameter: str) -> tuple[dict[str, int], int, bool]:
    """Where each complex array starts, the numbers in a point, and whether the arrays are named in pairs."""
    places, width, paired = {}, 0, False
    for name, following in zip(names, [*names[1:], ""], strict=False):
        typed = _TYPED.fullmatch(name)
        if typed and typed[2] in ("complex", "3"):
            places[typed[1]] = width
            width += 1
        elif (pair := _PAIRED.fullmatch(name)) and following == f"{name[:-1]}y":
            places[f"{parameter}[{pair[1] or pair[3]},{pair[2] or pair[4]}]"], paired = width, True
        width += 1
    return places, width, paired


def _points(text: str, spans: list[Span], width: int, line: int) -> Array:
    """One row for each point. Each must start on a new line, so that a lost number cannot shift the rest."""
    numbers = scan(text, spans)
    if not len(numbers.values):
        raise refusal(
            "no-data", "this block holds no network data", "Save it again with its data.", line=line
        )
    if (broken := numbers.broken_point(width)) is not None:
        cause = "the point that starts here does not have the {size} numbers that the block names"
        raise refusal(
            "broken-point", cause, "Correct or delete it.", size=width, line=numbers.line_of(broken)
        )
    check_size(points=len(numbers.values) // width)
    return numbers.values.reshape(-1, width)
