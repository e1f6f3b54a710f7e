"""The network data of a Touchstone file, version 1, 2.0 or 2.1.

`touchstone_header` says how to read the numbers and where they lie. Here they are cut into points, laid out
as matrices, and given their units and their reference impedances, including those that field solvers write as
comments. A point that is damaged is refused by its line, since one lost number would shift all the rest.
"""

import math
import re
from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.headings import traces_in
from synth.data.limits import check_size
from synth.data.numerals import Numbers, parse_complex, scan
from synth.data.recording import FREQUENCY_UNITS, Recording, to_complex
from synth.data.sweep import no_phase
from synth.data.touchstone_header import Header, noise_data_note, read_header
from synth.data.traces import trace_name

_NOISE_COLUMNS = 5  # Frequency, least noise figure, the best source's magnitude and angle, noise resistance.
_TWO_PORT_COLUMNS = 9  # A frequency and four pairs.
_ONE_PATH_COLUMNS = 5
_ALIKE = 0.1  # Two columns that differ by less than this share of their spread are the same trace.
_FIXED_FORMAT_LINES = 10  # Lines that must end alike to show that numbers have a fixed number of digits.
# For each port, +1 where the parameters take its current as given, and −1 where they take its voltage.
_DRIVEN = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
# A field solver's comment after each point. Its numbers may follow the words without a space, and may run on
# over further comment lines.
_NUMBERS = r"[-+.]{0,2}(?:\d|nan|inf)(?:[-+.,\deE \t]++|nan|inf)*+$"
_IMPEDANCE_COMMENT = re.compile(
    rf"![ \t]*+port[ \t]++impedances?[ \t:=!]*+({_NUMBERS}(?:\n[ \t]*+![ \t]*+{_NUMBERS})*+)",
    re.IGNORECASE | re.MULTILINE,
)
_WAVE_DEFINITION = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition", re.IGNORECASE)
_NOT_RENORMALISED = re.compile(r"![ \t]*+data is not renormali[sz]ed", re.IGNORECASE)
_EXPORT_AGAIN = "Export the file again, renormalised to 50 Ω."


def parse_touchstone(text: str, name: str = "") -> Recording:
    """The data of a Touchstone file. Its `name` only helps where the lines do not show the port count."""
    header = read_header(text)
    numbers = scan(text, header.data)
    if not len(numbers.values):
        raise refusal("no-data", "the file holds no network data", "Save it again with its data.")
    above = text[: header.data[0].start]
    one_path = not header.keywords and _is_one_path(numbers, header)
    if header.keywords or one_path:
        ports = 2 if one_path else _stated_ports(header)
    else:
        numbers = _without_noise(numbers, header.notes)
        ports = _count_ports(numbers, name, header.notes)
    check_size(ports=ports)
    shape = header.choice("matrix format", "full", "lower", "upper")
    pairs = 2 if one_path else ports**2 if shape == "full" else ports * (ports + 1) // 2
    table = _points(numbers, ports, pairs, header)
    if header.data[-1].end == len(text) and len(table) > 1 and _ends_within_a_number(text):
        table = table[:-1]
        cause = "Left out the last point, whose last number is cut short."
        header.notes.append(Finding("last-point-cut", cause))
    values = to_complex(table[:, 1::2], table[:, 2::2], header.options.form or "ma")
    frequency = table[:, 0] * FREQUENCY_UNITS[header.options.unit or "ghz"]
    values = _one_path(table, values, above, header) if one_path else _matrices(values, ports, shape, header)
    z0 = _references(header, ports)
    data = Recording(frequency, values, z0, header.options.parameter, notes=tuple(header.notes))
    data = _with_port_impedances(_with_units(data, header), text, above)
    return _by_mode(data, header) if "mixed mode order" in header.keywords else data


def _stated_ports(header: Header) -> int:
    version = " ".join(header.keywords.get("version", (["2.0"], 0))[0])
    if not re.fullmatch(r"2([.,][01]0*)?", version):
        raise header.bad_value("version", "Save the file as Touchstone 1, 2.0 or 2.1.")
    ports = header.count("number of ports")
    if ports is None:
        raise refusal("no-port-count", "[Number of Ports] is missing", "Add it below the option line.")
    return ports


def _is_one_path(numbers: Numbers, header: Header) -> bool:
    """Whether the lines hold a frequency and two pairs, as the programs of one-path analysers write them."""
    counts = numbers.counts
    if header.options.parameter != "s" or _TWO_PORT_COLUMNS in counts:  # Noise data has five columns too.
        return False
    return bool(3 * (counts == _ONE_PATH_COLUMNS).sum() > 2 * len(counts) > 2)


def _one_path(table: Array, values: Array, above: str, header: Header) -> Array:
    """Two traces within a two-port: S11 and S21, unless the last comment that names two names others."""
    if np.ptp(table[:, 2]) and np.nanmedian(abs(table[:, 2] - table[:, 3])) < _ALIKE * np.nanstd(table[:, 2]):
        raise no_phase(["S11", "S21", "S12", "S22"])  # The middle columns are S21 and S12.
    named = [found for line in above.split("\n") if len(found := traces_in(line)) == 2]
    named = [found for found in named if {port for trace in found for port in trace} == {"1", "2"}]
    traces = named[-1] if named else [("1", "1"), ("2", "1")]
    full = np.full((len(values), 2, 2), complex(np.nan, np.nan))
    for (row, column), trace in zip(traces, values.T, strict=True):
        full[:, int(row) - 1, int(column) - 1] = trace
    cause = "Each point has only two pairs of numbers, which were taken as {names[0]} and {names[1]}."
    header.notes.append(Finding("two-traces", cause, names=[trace_name(*trace) for trace in traces]))
    return full


def _without_noise(numbers: Numbers, notes: list[Finding]) -> Numbers:
    """Version 1 appends a two-port's noise data as lines of five numbers, from a lower frequency again."""
    values, counts, lines = numbers
    noise = int((counts[::-1] != _NOISE_COLUMNS).argmax())
    end = len(values) - noise * _NOISE_COLUMNS
    if not noise or end % _TWO_PORT_COLUMNS or counts[0] == 3:
        return numbers
    if noise == 1 and not values[0] <= values[end - _TWO_PORT_COLUMNS] >= values[end]:
        return numbers  # A last line that was cut short.
    notes.append(noise_data_note())
    return Numbers(values[:end], counts[:-noise], lines[:-noise])


def _count_ports(numbers: Numbers, name: str, notes: list[Finding]) -> int:
    """The port count of version 1: a line with an odd count of numbers starts a point of 1 + 2 n²."""
    extension = re.search(r"\.[syzhg]([1-9]\d{0,5})p$", name, re.IGNORECASE)
    named = int(extension[1]) if extension else None
    starts = (np.cumsum(numbers.counts) - numbers.counts)[numbers.counts % 2 == 1]
    lengths = np.diff(np.union1d(starts, [0, len(numbers.values)]))
    sizes, occurrences = np.unique(lengths[:-1] if len(lengths) > 1 else lengths, return_counts=True)
    size = int(sizes[occurrences.argmax()])
    ports = math.isqrt(size // 2)
    # A lone point that is smaller than the name says is a file that was cut short.
    if ports and size == 1 + 2 * ports**2 and not (named and named > ports and len(lengths) == 1):
        if named and named != ports:
            cause = "The file's name says {named} ports, but its data is that of a {ports}-port."
            notes.append(Finding("misnamed-file", cause, named=named, ports=ports))
        return ports
    if named:
        return named
    raise refusal(
        "unknown-port-count",
        "a point has {size} numbers, which fits no number of ports",
        "Give the frequency and then all n² pairs: 3 numbers for one port, 9 for two, 19 for three.",
        size=size,
        line=int(numbers.lines[0]),
    )


def _points(numbers: Numbers, ports: int, pairs: int, header: Header) -> Array:
    """One row for each point. Each must start on a new line, so that a lost number cannot shift the rest."""
    size = 1 + 2 * pairs
    if (start := numbers.broken_point(size)) is not None:
        line, found = numbers.line_of(start), len(numbers.values) - start
        if found < size:
            cause = "the last point has only {found} of the {size} numbers of a {ports}-port"
            cause += ", so the file is cut short"
            advice = "Save or copy it again, or delete that point."
            raise refusal("cut-short", cause, advice, found=found, size=size, ports=ports, line=line)
        cause = "the point that starts here does not have the {size} numbers of a {ports}-port"
        raise refusal("broken-point", cause, "Correct or delete it.", size=size, ports=ports, line=line)
    table = numbers.values.reshape(-1, size)
    check_size(points=len(table))
    if header.count("number of frequencies") not in (None, len(table)):
        advice = f"The file has {len(table)}: save it again if it is cut short, or else correct the count."
        raise header.bad_value("number of frequencies", advice)
    if (header.options.form or "ma") == "ma" and 2 * (table[:, 1::2] < 0).sum() > len(table):
        raise refusal(
            "negative-magnitude",
            "the option line says magnitude and angle, but many magnitudes are negative",
            "Put the file's true format, RI or DB, on the option line.",
            line=numbers.line_of(int((table[:, 1::2] < 0).any(axis=1).argmax()) * size),
        )
    return table


def _ends_within_a_number(text: str) -> bool:
    """Whether the file stops at a number with fewer decimals than all the lines above end in."""
    lines = text[-(2**15) :].split("\n")[1:]
    if len(lines) <= _FIXED_FORMAT_LINES or not lines[-1][-1:].isdigit() or "!" in lines[-1]:
        return False
    endings = [words[-1] for line in lines if (words := line.partition("!")[0].split()) and "#" not in line]
    *above, last = (len(word.replace(",", ".").partition(".")[2]) for word in endings)
    return len(above) >= _FIXED_FORMAT_LINES and len(set(above)) == 1 and last < above[0]


def _matrices(values: Array, ports: int, shape: str, header: Header) -> Array:
    """Each point's values as a full matrix. Only a two-port lists S21 before S12, by default."""
    if shape != "full":
        rows, columns = (np.tril_indices if shape == "lower" else np.triu_indices)(ports)
        full = np.empty((len(values), ports, ports), complex)
        full[:, rows, columns] = full[:, columns, rows] = values
        return full
    full = values.reshape(-1, ports, ports)
    if ports != 2:
        return full
    if header.keywords and "two port data order" not in header.keywords:
        cause = "[Two-Port Data Order] is missing: took 21_12, as in version 1."
        header.notes.append(Finding("assumed-data-order", cause))
    return full.mT if header.choice("two port data order", "21_12", "12_21") == "21_12" else full


def _references(header: Header, ports: int) -> Array:
    z0 = np.array(header.options.reference, complex)
    if "reference" in header.keywords:
        words, line = header.keywords["reference"]
        z0 = np.array([parse_complex(word.rstrip(","), ",", line=line) for word in words], complex)
        if len(z0) != ports or (z0.real <= 0).any():
            raise header.bad_value("reference", f"Give {ports} positive impedances, one for each port.")
    # R 0 is how a field solver marks S-parameters that it has not renormalised.
    modal = header.options.parameter == "s" and not z0.any()
    if len(z0) not in (1, ports) or not (modal or (z0.real > 0).all()):
        advice = "Give one positive value after R, or one for each port."
        raise refusal("bad-reference-impedance", "the option line's reference impedance is unusable", advice)
    return np.broadcast_to(z0, ports)


def _with_units(data: Recording, header: Header) -> Recording:
    """Y, Z, H or G in ohms and siemens. Only version 1 normalises them to the reference."""
    if data.parameter in "hg" and len(data.z0) != 2:
        cause, advice = (
            "{kind}-parameters need two ports, and the file has {ports}",
            "Correct the option line.",
        )
        raise refusal(
            "hybrid-needs-two-ports", cause, advice, kind=data.parameter.upper(), ports=len(data.z0)
        )
    if data.parameter == "s" or header.keywords:
        return data
    scale = np.sqrt(data.z0) ** np.array(_DRIVEN[data.parameter])
    return replace(data, values=data.values * np.outer(scale, scale))


def _with_port_impedances(data: Recording, text: str, header: str) -> Recording:
    """The recording with the impedances from the comments, which overrule the option line.

    HFSS refers its data to travelling waves, and gives one impedance for each port or a whole matrix.
    """
    blocks = _IMPEDANCE_COMMENT.findall(text)
    points, ports = data.values.shape[:2]
    if not blocks:
        if data.parameter != "s" or (data.z0.all() and not _NOT_RENORMALISED.search(header)):
            return data
        note = Finding(
            "nominal-impedance",
            "The data is referred to each port's own mode, whose impedance the file does not give: "
            "the reference impedance is nominal.",
        )
        return replace(data, z0=np.where(data.z0 == 0, 50, data.z0)).noting(note)
    if len(blocks) not in (1, points):
        cause = "the file has {points} points, but port impedances for {count}"
        raise refusal("bad-port-impedances", cause, _EXPORT_AGAIN, points=points, count=len(blocks))
    try:
        rows = {block: _comment_numbers(block) for block in set(blocks)}
        z0 = np.array([rows[block] for block in blocks]).view(complex)
    except ValueError:
        z0 = np.empty((1, 0))
    if z0.shape[1] not in (ports, ports**2):
        cause = "the port impedance comments do not each hold {ports} complex numbers"
        raise refusal("bad-port-impedances", cause, _EXPORT_AGAIN, ports=ports)
    if z0.shape[1] != ports:
        matrices = z0.reshape(-1, ports, ports)
        z0 = np.diagonal(matrices, axis1=1, axis2=2)
        if np.count_nonzero(matrices) > np.count_nonzero(z0):
            cause = "Left out the mutual terms of the port impedance matrix."
            data = data.noting(Finding("mutual-impedances", cause))
    stated = _WAVE_DEFINITION.search(header)
    return replace(data, z0=z0, waves=stated[1].lower() if stated else "traveling")


def _comment_numbers(block: str) -> list[float]:
    comma = " " if "." in block or ", " in block else "."
    return [float(word) for word in block.replace("!", " ").replace(",", comma).split()]


def _by_mode(data: Recording, header: Header) -> Recording:
    """Mixed-mode data: a pair has its differential mode at its lower port, and its common at the higher."""
    words = header.keywords["mixed mode order"][0]
    modes = [re.fullmatch(r"(s)(\d{1,3})|([dc])(\d{1,3}),(\d{1,3})", word) for word in words]
    parts = [[part for part in mode.groups() if part] for mode in modes if mode]
    places = [(max if kind == "c" else min)(map(int, pair)) - 1 for kind, *pair in parts]
    if len(parts) != len(words) or sorted(places) != list(range(data.values.shape[1])):
        raise header.bad_value("mixed mode order", "Name each port once, as in D1,2 C1,2 S3.")
    order = np.argsort(places)
    z0 = data.z0 * np.array([{"s": 1, "d": 2, "c": 0.5}[parts[k][0]] for k in order])
    listed = [f"{place} is {words[k].upper()}" for place, k in enumerate(order, 1)]
    data = replace(data, values=data.values[:, order][:, :, order], z0=z0)
    return data.noting(Finding("mixed-mode", "The data is mixed-mode: port {modes}.", modes=listed))
