"""The versioned JSON files that the package writes."""

import json
import re
from collections.abc import Iterable
from typing import Any

from synth.data.errors import InputError
from synth.data.limits import MAX_STORED_BYTES
from synth.data.text import FilePath, naming, read_text
from synth.data.wording import quoted


def read_stored(path: FilePath, format: str, version: int, *, keys: Iterable[str] = ()) -> dict[str, Any]:
    """The JSON object in a file of the given format, at `version` or older, which must hold `keys`."""
    with naming(path):
        document = _parse(read_text(path, max_bytes=MAX_STORED_BYTES), format)
        if "format" not in document:
            raise InputError('the key "format" is missing', f'Give a file with "format": "{format}".')
        if document["format"] != format:
            cause = f"the file's format is {quoted(document['format'])}, not '{format}'"
            raise InputError(cause, f"Give a {format} file here.")
        _check_version(document.get("version"), format, version)
        if missing := [f'"{key}"' for key in keys if document.get(key) is None]:
            raise InputError(f"the file lacks {', '.join(missing)}", "Add that, or write the file again.")
        return document


def stored_format(path: FilePath) -> str | None:
    """The format that a JSON file declares, or None for other text. Broken JSON is refused."""
    text = read_text(path)
    if not is_json_object(text):
        return None
    with naming(path):
        name = _parse(read_text(path, max_bytes=MAX_STORED_BYTES), "stored").get("format")
    return name if isinstance(name, str) else None


def is_json_object(text: str) -> bool:
    """Whether a text is meant as a JSON object, and not as an array in braces."""
    head = text[:4096].lstrip()
    if re.search(r'"format"\s*:\s*"synth\.', head):
        return True
    return head.startswith("{") and not head[1:].lstrip().startswith(tuple("{+-.0123456789"))


def _parse(text: str, format: str) -> dict[str, Any]:
    if not is_json_object(text):
        raise InputError("the file is not a JSON object", f"Give a {format} file here.")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()):
            raise InputError("the JSON is cut short", "Write the file again.", line=error.lineno) from None
        cause = f"the JSON is broken at column {error.colno} ({error.msg})"
        raise InputError(cause, "Mend it there, or write the file again.", line=error.lineno) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", "Check that it is the right file.") from None
    if not isinstance(document, dict):
        raise InputError("the file is a JSON list, not an object", f"Give a {format} file here.")
    return document


def _integer(digits: str) -> int | float:
    """An integer, or a float where it is so long that it would overflow in later arithmetic."""
    return int(digits) if len(digits) < 19 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document and document[key] != value:
            raise InputError(f"the key {quoted(key)} has two different values", "Remove one of them.")
        document[key] = value
    return document


def _check_version(found: object, format: str, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        cause = "is missing" if found is None else f"is {quoted(found)}, not a whole number from 1"
        raise InputError(f'the key "version" {cause}', f'Write "version": {newest}.')
    if found > newest:
        raise InputError(
            f"the file is version {found} of {format}, newer than this release reads ({newest})",
            "Upgrade synth.",
        )
