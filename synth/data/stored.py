"""Reading the JSON files that the package writes, each of which states its `format` and its `version`.

A file of an older version opens in every later release, and one of a newer version is refused.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from synth.data.errors import refusal
from synth.data.limits import MAX_STORED_BYTES
from synth.data.text import FilePath, naming, read_text, text_unless_workbook


def read_stored(path: FilePath, format: str, version: int, *, keys: Iterable[str] = ()) -> dict[str, Any]:
    """The JSON object in a file of the given format, at `version` or older, which must hold `keys`."""
    with naming(path):
        document = _parse(read_text(path, max_bytes=MAX_STORED_BYTES), format)
        if "format" not in document:
            advice = 'Give a file with "format": "{format}".'
            raise refusal("no-format-key", 'the key "format" is missing', advice, format=format)
        if document["format"] != format:
            cause, advice = "the file's format is {found!q}, not '{format}'", "Give a {format} file here."
            raise refusal("wrong-format", cause, advice, found=document["format"], format=format)
        _check_version(document.get("version"), format, version)
        check_keys(document, keys)
        return document


def check_keys(document: dict[str, Any], keys: Iterable[str]) -> None:
    """Refuse a document that lacks a value for any of some keys."""
    if missing := [key for key in keys if document.get(key) is None]:
        cause, advice = "the file lacks {keys}", "Add that, or write the file again."
        raise refusal("missing-keys", cause, advice, keys=[f'"{key}"' for key in missing])


def stored_format(path: FilePath) -> str | None:
    """The format that a JSON file declares, or None for any other file. Broken JSON is refused."""
    if not is_json_object(text_unless_workbook(path)):
        return None
    with naming(path):
        name = _parse(read_text(path, max_bytes=MAX_STORED_BYTES), "stored").get("format")
    return name if isinstance(name, str) else None


def is_json_object(text: str) -> bool:
    """Whether a text is meant as a JSON object, and not as an array in braces."""
    head = text[:4096].lstrip()
    if re.search(r'"format"\s*:\s*"synth\.', head, re.IGNORECASE):
        return True
    return head.startswith("{") and not head[1:].lstrip().startswith(tuple("{+-.0123456789"))


def _parse(text: str, format: str) -> dict[str, Any]:
    if not is_json_object(text):
        cause = "the file is not a JSON object"
        raise refusal("not-a-json-object", cause, "Give a {format} file here.", format=format)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        line, column = error.lineno, error.colno
        if error.pos >= len(text.rstrip()):
            raise refusal("cut-short", "the JSON is cut short", "Write the file again.", line=line) from None
        cause = "the JSON is broken at column {column} ({reason})"
        advice = "Correct it there, or write the file again."
        raise refusal("broken-json", cause, advice, column=column, reason=error.msg, line=line) from None
    except RecursionError:
        cause = "the JSON is nested too deeply"
        raise refusal("json-too-deep", cause, "Check that it is the right file.") from None
    if not isinstance(document, dict):
        cause = "the file is a JSON list, not an object"
        raise refusal("not-a-json-object", cause, "Give a {format} file here.", format=format)
    for key in list(document):
        if (name := folded(key)) in ("format", "version") and name not in document:
            document[name] = document.pop(key)
    return document


def folded(key: str) -> str:
    """A key without its case, spaces and punctuation, which do not change its meaning.

    >>> folded("Q_u"), folded("F0 (Hz)")
    ('qu', 'f0hz')
    """
    return re.sub(r"[\W_]", "", key.lower())


def _integer(digits: str) -> int | float:
    """An integer, or a float where it is so long that it would overflow in later arithmetic."""
    return int(digits) if len(digits) < 19 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document and document[key] != value:
            cause = "the key {key!q} has two different values"
            raise refusal("repeated-key", cause, "Remove one of them.", key=key)
        document[key] = value
    return document


def _check_version(found: object, format: str, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        cause = 'the key "version" is '
        cause += "missing" if found is None else "{found!q}, not a whole number from 1"
        raise refusal("bad-version", cause, 'Write "version": {newest}.', found=found, newest=newest)
    if found > newest:
        cause = "the file is version {found} of {format}, newer than this release reads ({newest})"
        advice = 'Upgrade: in a newer copy of this project\'s source, run "pip install ."'
        raise refusal("newer-version", cause, advice, found=found, format=format, newest=newest)
