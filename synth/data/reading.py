"""Reading a sweep from one file or from several, whose formats are found from their content."""

import cmath
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike, fspath
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from synth.data.analyser_csv import names_columns, parse_csv
from synth.data.citi import parse_citi
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.gaps import without_gaps
from synth.data.headings import trace_of_file, traces_in, without_traces
from synth.data.mdif import is_mdif, parse_mdif
from synth.data.numerals import lines_of, looks_numeric, mostly_numbers, to_number
from synth.data.recording import Recording
from synth.data.stored import is_json_object
from synth.data.sweep import Sweep, assumed_notes_in, warnings_in
from synth.data.text import FilePath, naming, read_sheets
from synth.data.touchstone import parse_touchstone
from synth.data.touchstone_header import Options, parse_options
from synth.data.traces import TraceSet, gathered, trace_name
from synth.data.wording import abridged, format_quantity, quoted

_HEAD = 4096  # Characters searched for the comments that this package writes at the top of a file.
_FORMATS = "Give a Touchstone, CITI or MDIF file, or a CSV file or workbook with named columns."
_NO_SWEEP = {"not-a-sweep-file", "no-option-line", "no-network-parameters", "no-heading", "no-data"}
_LISTED = 6  # Sweeps that a message names.

_Held = Recording | TraceSet  # One sweep of a file.
_Path = TypeVar("_Path", bound=FilePath)


def read(
    path: FilePath | Sequence[FilePath],
    *,
    ports: Sequence[int] | None = None,
    sweep: int | str | None = None,
) -> Sweep:
    """Read the S-parameters in a Touchstone, CITI, MDIF, CSV or Excel file, on real reference impedances.

    The format is found from the content, not from the name. Y-, Z-, H- and G-parameters are converted, and
    complex or varying references are renormalised. Nothing in a file is ever unpickled or executed.

    Parameters
    ----------
    path : path-like, or a list of them
        The file, in any text encoding; or several files that each hold some traces of one sweep.
    ports : sequence of int, optional
        The ports to take and their order, counted from 1. The others are terminated in their reference
        impedances. By default all are taken.
    sweep : int or str, optional
        Which sweep to take from a file that holds several: its number counted from 1, the values of the swept
        parameters as in "gap=0.5" or "gap=0.5,temp=25", or the name of its sheet or block.

    Returns
    -------
    Sweep
        The points in rising order of frequency. An S-parameter that was not measured is zero. Its `notes` say
        what was changed, assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the line and what to do.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "load.s1p")
    ...     _ = path.write_text("# MHz S RI R 50\\n200 0.2 0\\n100 0.1 0\\n")
    ...     read(path).notes
    ('Sorted the points by rising frequency.',)
    """
    paths = [path] if isinstance(path, str | PathLike) else list(path)
    if not paths:
        raise refusal("no-file", "no file was given", "Name the file of a sweep.")
    source = source_name(paths)
    # Absurd values may overflow on the way. The result is checked for that, so no warning is needed.
    with naming(source), np.errstate(all="ignore"):
        found = [_sweep_in(each, sweep) for each in paths]
        held = found[0] if len(paths) == 1 else _joined(found, paths)
        data = held.recording() if isinstance(held, TraceSet) else _checked_name(held, paths[0])
        return without_gaps(data, ports).to_sweep(source, ports)


def source_name(paths: Iterable[FilePath]) -> str:
    """What the files of one sweep are called in messages."""
    return " + ".join(fspath(path) for path in paths)


def by_sweep(paths: Sequence[_Path], sweep: int | str | None = None) -> list[list[_Path]]:
    """The files of each sweep among some: those that hold different traces of one filter go together.

    They do if all the files do, or else if their names differ only in the trace, as in a_S11 and a_S21.
    """
    # A file of several ports is a whole sweep, which spares most batches from being read twice.
    whole = [re.fullmatch(r"(?i)\.s([2-9]|\d\d+)p", PurePath(path).suffix) for path in paths]
    if not any(whole) and _belong_together(paths, sweep):
        return [list(paths)]
    groups: dict[object, list[int]] = {}
    for k, place in enumerate(map(PurePath, paths)):
        alike = place.parent, without_traces(place.stem), place.suffix.lower()
        names_trace = re.search(r"(?i)s_?\d", place.stem) and not whole[k]
        groups.setdefault(alike if names_trace else k, []).append(k)
    found: list[list[int]] = []
    for group in groups.values():
        found += [group] if _belong_together([paths[k] for k in group], sweep) else [[k] for k in group]
    return [[paths[k] for k in group] for group in sorted(found)]


def _belong_together(paths: Sequence[FilePath], sweep: int | str | None) -> bool:
    """Whether files hold different traces. Reflections alone are each a sweep of their own."""
    sets: list[TraceSet] = []
    with suppress(InputError), np.errstate(all="ignore"):
        for path in paths if len(paths) > 1 else ():
            sets.append(new := _as_traces(_sweep_in(path, sweep), path))
            if any(new.repeated_in(old) for old in sets[:-1]):
                return False
        traces = [{key[:2] for key in each.columns} for each in sets]
        return any(each.transmits for each in sets) or sum(map(len, traces)) > len(set().union(*traces))
    return False


def _sweep_in(path: FilePath, choice: int | str | None) -> _Held:
    with naming(path):
        sheets = read_sheets(path)
        whole: list[Recording] = []
        parts: list[TraceSet] = []
        errors = []
        for title, text in sheets.items():
            try:
                marks = (*assumed_notes_in(text[:_HEAD]), *warnings_in(text[:_HEAD]))
                for held in _parse(text, fspath(path), title):
                    held = replace(held, notes=held.notes + marks, title=title or held.title)
                    parts.append(held) if isinstance(held, TraceSet) else whole.append(held)
            except InputError as error:
                error.path = f"{fspath(path)}, sheet {quoted(title)}" if len(sheets) > 1 else None
                if error.finding.code not in _NO_SWEEP or len(sheets) == 1:
                    raise
                errors.append(error)  # A workbook may have sheets of notes or of other results.
        if not whole and not parts:
            raise errors[0]
        return _chosen([*whole, *gathered(parts)], choice)


def _parse(text: str, name: str, title: str) -> Iterator[_Held]:
    """Choose the parser by the lines above the first row of numbers."""
    if is_json_object(text):
        raise refusal("json-not-sweep", "this is a JSON file, not a sweep", _FORMATS)
    if text[:100].lstrip().startswith("<"):
        advice = "Download or export the raw file."
        raise refusal("markup-not-sweep", "this is a web page or XML, not a sweep", advice)
    above, has_numbers = [], False
    for whole, _ in lines_of(text):
        if (line := whole.strip())[:8].upper() == "CITIFILE":
            return parse_citi(text)
        if line and not line.startswith(("!", "#", "%")):
            has_numbers |= looks_numeric(line.lstrip('",;'))
            if mostly_numbers(line):
                break
        above.append(line[:10_000])
    options = [found for line in above if (found := parse_options(line))]
    if is_mdif("\n".join(above)):
        return parse_mdif(text)
    is_touchstone = any(re.match(r"(?i)\[\s*version\s*\]", line) for line in above) or set(options) - {
        Options()
    }
    # Touchstone files have headings too, as comments. Without an option line, those say what they can.
    if not is_touchstone and names_columns([x for x in above if not (options and x.startswith("!"))]):
        try:
            return iter(list(parse_csv(text, title if trace_of_file(title) else PurePath(name).stem)))
        except InputError:
            if names_columns([x for x in above if x[:1] != "!"]) or not re.search(r"(?i)\.s\d+p$", name):
                raise
    if has_numbers and not (options or is_touchstone) and any(traces_in(x) for x in above if x[:1] != "!"):
        cause, advice = "no column is named as the frequency", "Name one as in Freq(MHz)."
        raise refusal("no-frequencies", cause, advice)
    if has_numbers or options or is_touchstone:
        return iter([parse_touchstone(text, name)])
    raise refusal("not-a-sweep-file", "the file holds no sweep: no line starts with a number", _FORMATS)


def _chosen(sweeps: Sequence[_Held], choice: int | str | None) -> _Held:
    """The sweep that the user asks for, with a note if the file holds others."""
    if len(sweeps) == 1 and choice is None:
        return sweeps[0]
    variables = [each.variables if isinstance(each, TraceSet) else {} for each in sweeps]
    swept = [name for name in variables[-1] if len({each.get(name) for each in variables}) > 1]
    labels = [
        quoted(",".join(f"{name}={own.get(name)}" for name in swept) or each.title, 80)
        if swept or len({x.title for x in sweeps}) > 1
        else f"{len(each.frequency)} points from {format_quantity(each.frequency[0], 'Hz')}"
        for each, own in zip(sweeps, variables, strict=True)
    ]
    listed = abridged((f"{k} is {label}" for k, label in enumerate(labels, 1)), _LISTED)
    found = [k for k, each in enumerate(sweeps) if _is_chosen(k + 1, each.title, variables[k], choice)]
    if len(found) == 1:
        cause = "Took sweep {number} of the file's {count}: {label}."
        note = Finding("sweep-chosen", cause, number=found[0] + 1, count=len(sweeps), label=labels[found[0]])
        held = sweeps[found[0]]
        return replace(held, notes=(note, *held.notes)) if len(sweeps) > 1 else held
    advice, cure = "Choose one with {arg.sweep}, or save it to a file of its own.", Call(sweep=1)
    values: dict[str, Any] = {"count": len(sweeps), "name": next(iter(swept), ""), "sweeps": listed}
    if choice is None:
        raise refusal("several-sweeps", "the file holds several sweeps: {sweeps}", advice, cure, **values)
    cause = "{choice!q} matches {matches} of the file's sweeps: {sweeps}"
    raise refusal("no-such-sweep", cause, advice, choice=choice, matches=len(found) or "none", **values)


def _is_chosen(number: int, title: str, variables: Mapping[str, str], choice: int | str | None) -> bool:
    if not isinstance(choice, str):
        return choice == number
    if re.fullmatch(r"\s*[0-9]{1,9}\s*", choice):
        return int(choice) == number
    if title and choice.casefold() == title.casefold():
        return True
    own = {name.casefold(): value for name, value in variables.items()}
    settings = (setting.partition("=")[::2] for setting in choice.casefold().split(","))
    return all(name.strip() in own and _is_same(own[name.strip()], value.strip()) for name, value in settings)


def _is_same(stated: str, wanted: str) -> bool:
    """Whether two values are the same word, or the same number however it is written."""
    first, second = to_number(stated, ","), to_number(wanted)
    return stated.casefold() == wanted if first is None or second is None else cmath.isclose(first, second)


def _joined(found: Sequence[_Held], paths: Sequence[FilePath]) -> TraceSet:
    """The traces of several files as one sweep."""
    first, *others = (_as_traces(held, path) for held, path in zip(found, paths, strict=True))
    for other, path in zip(others, paths[1:], strict=True):
        if repeated := first.repeated_in(other):
            cause = "an earlier file holds {names} too, so these are not the traces of one sweep"
            advice = "Give one sweep at a time. A one-port file's name says which trace it is, as in S21.s1p."
            raise refusal("repeated-trace", cause, advice, names=repeated, path=path)
        if not first.shares_frequencies(other) or first.parameter != other.parameter:
            cause = "its frequencies or its kind of parameters are not those of {first}"
            advice = "Save all the traces from one sweep."
            raise refusal("traces-differ", cause, advice, first=fspath(paths[0]), path=path)
        first = first.joined(other)
    cause = "Joined the traces of {count} files into one sweep."
    return replace(first, notes=(Finding("files-joined", cause, count=len(paths)), *first.notes))


def _as_traces(held: _Held, path: FilePath) -> TraceSet:
    """A Touchstone file's measured traces. That of a one-port is the one in the file's name, if any."""
    if isinstance(held, TraceSet):
        return held
    with naming(path):
        data = without_gaps(held, None).to_sweep("", None)
    named = trace_of_file(PurePath(path).stem) if data.ports == 1 else None
    columns = {
        (*(named or (str(i + 1), str(j + 1))), "complex"): data.s[:, i, j]
        for i, j in np.argwhere(data.s.any(axis=0))
    }
    z0 = dict.fromkeys(named, data.z0[0]) if named else {str(k): z0 for k, z0 in enumerate(data.z0, 1)}
    notes = tuple(x for x in data.notes if isinstance(x, Finding) and x.code != "unmeasured-traces")
    return TraceSet(data.frequency, columns, z0, notes=notes)


def _checked_name(data: Recording, path: FilePath) -> Recording:
    """Touchstone has no form for one transmission, so analysers save it as if it were a reflection."""
    named = trace_of_file(PurePath(path).stem) if data.values.shape[1] == 1 else None
    if not named or named[0] == named[1]:
        return data
    cause = "This one-port file was read as a reflection, although its name says {name}."
    advice = "If it is a transmission, give the file of S11 with it."
    return data.noting(Finding("transmission-as-reflection", cause, advice, name=trace_name(*named)))
