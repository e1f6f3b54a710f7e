"""Reading a sweep from a file, whose format is found from its content."""

import re
from collections.abc import Sequence
from os import fspath

import numpy as np

from synth.data.analyser_csv import is_heading, parse_csv
from synth.data.citi import parse_citi
from synth.data.errors import refusal
from synth.data.numerals import lines_of, looks_numeric
from synth.data.recording import Recording
from synth.data.stored import is_json_object
from synth.data.sweep import Sweep, assumed_notes_in, warnings_in
from synth.data.text import FilePath, naming, read_text
from synth.data.touchstone import parse_touchstone
from synth.data.touchstone_header import Options, parse_options

_HEAD = 4096  # Characters searched for the comments that this package writes at the top of a file.
_FORMATS = "Give a Touchstone file, a CITI file, or an analyser's CSV with named columns."


def read(path: FilePath, *, ports: Sequence[int] | None = None) -> Sweep:
    """Read the sweep in a Touchstone, CITI or CSV file, as S-parameters on real reference impedances.

    The format is found from the content, not from the name. Y-, Z-, H- and G-parameters are converted, and
    complex or varying references are renormalised. Nothing in a file is ever unpickled or executed.

    Parameters
    ----------
    path : path-like
        The file, in any text encoding.
    ports : sequence of int, optional
        The ports to take and their order, counted from 1. The others are terminated in their reference
        impedances. By default all are taken.

    Returns
    -------
    Sweep
        The points in rising order of frequency. Its `notes` say what was changed, assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the line and the cure.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "load.s1p")
    ...     _ = path.write_text("# MHz S RI R 50\\n200 0.2 0\\n100 0.1 0\\n")
    ...     read(path).notes
    ('Sorted the points by rising frequency.',)
    """
    # Absurd values may overflow on the way. The result is checked for that, so no warning is needed.
    with naming(path), np.errstate(all="ignore"):
        text = read_text(path)
        marks = [*assumed_notes_in(text[:_HEAD]), *warnings_in(text[:_HEAD])]
        return _parse(text, fspath(path), ports).noting(*marks).to_sweep(fspath(path), ports)


def _parse(text: str, name: str, ports: Sequence[int] | None) -> Recording:
    """Choose the parser by the lines above the first number."""
    if is_json_object(text):
        raise refusal("json-not-sweep", "this is a JSON file, not a sweep", _FORMATS)
    if text[:100].lstrip().startswith("<"):
        advice = "Download or export the raw file."
        raise refusal("markup-not-sweep", "this is a web page or XML, not a sweep", advice)
    named_columns = bare_options = has_numbers = False
    for whole, _ in lines_of(text):
        line = whole.strip()
        options = parse_options(line)
        if line[:8].upper() == "CITIFILE":
            return parse_citi(text, ports)
        if re.match(r"\[\s*version\s*\]", line, re.IGNORECASE) or options not in (None, Options()):
            return parse_touchstone(text, name)
        if line.startswith("!"):
            continue
        bare_options |= options is not None
        if is_heading(line):
            named_columns = True
        elif has_numbers := looks_numeric(line.lstrip('",;')):
            break
    if named_columns:
        return parse_csv(text, ports)
    if has_numbers or bare_options:
        return parse_touchstone(text, name)
    raise refusal("not-a-sweep-file", "the file holds no sweep: no line starts with a number", _FORMATS)
