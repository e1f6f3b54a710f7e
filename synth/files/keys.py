"""The keys of a stored file, as someone may have typed them.

Case and punctuation do not count, so "Q_u" is "qu". Another usual name or another unit, such as "f0_mhz", is
read with a note. A key that only resembles one of the format's is named in a note. Other keys are ignored,
since programs and later releases may add their own.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, TypeVar

from synth.data.errors import InputError, refusal
from synth.data.findings import Finding
from synth.data.recording import FREQUENCY_UNITS
from synth.data.stored import check_keys, folded, read_stored
from synth.data.text import FilePath, naming
from synth.data.units import parse_frequency
from synth.files.notes import tell

T = TypeVar("T")
# The keys of a JSON object, each with the layout of the object or the list of objects that it holds, if any.
Layout = Mapping[str, "Layout"]

# Other names, as `folded` gives them. Those of frequencies lack their unit.
_SYNONYMS = {
    "f0_hz": r"f[0oc]|cent(er|re)(freq(uency)?)?",
    "bw_hz": r"bw|bandwidth",
    "span_hz": r"span",
    "sample_rate_hz": r"fs|sampl(e|ing)(rate|freq(uency)?)",
    "unattainable_hz": r"unattainable",
    "matrix": r"m|couplingmatrix",
    "qu": r"q[u0]s?|unloadedqs?|qunloaded|unloadedq(uality)?factors?",
    "slope": r"slopes|dispersion",
    "uncertainty": r"uncertainties|standarderrors?",
    "qu_uncertainty": r"unloadedquncertainty",
    "specification": r"specs?|specifications|mask",
    "return_loss_db": r"(returnloss|rl)(db)?",
    "pass_bands": r"passbands?(hz)?",
    "stop_bands": r"stopbands?(hz)?",
    "z0_ohm": r"z0(ohms)?",
}
_HINTS = {"qu": r"q.?|.*(qfactor|quality|unloaded).*|loss(es)?", "bw_hz": r"fbw|fractional.*"}  # Not sure.
_LIMITS = "return_loss_db", "pass_bands", "stop_bands"
_SURELY_HERTZ = 1e5  # A smaller frequency with no unit may be in MHz or GHz, or be a fractional bandwidth.
_ALIKE = 0.75  # The similarity, by `difflib`, of a key with a letter or two mistyped.


def flat(*keys: str) -> Layout:
    """The layout of keys that hold no objects."""
    return {key: {} for key in keys}


CHECKS = flat("name", "value", "limit", "measure", "advice", "passed")


def read_document(
    path: FilePath,
    format: str,
    version: int,
    layout: Layout,
    needed: Iterable[str],
    build: Callable[[dict[str, Any]], T],
) -> T:
    """What `build` makes of a stored file, whose keys are first spelt as in `layout`."""
    written, found = read_stored(path, format, version), _Respelling()
    document = found.respelt(written, {**flat("format", "version"), **layout})
    with naming(path):
        _check_needed(document, needed, found)
        try:
            result = build(document)
        except InputError as error:
            result = _as_written(written, needed, build, found, error)
    for note in found.notes():
        tell(note, path)
    return result


@dataclass
class _Respelling:
    """The file's keys that were `read` as the format's, and those `ignored` though they resemble one."""

    read: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    unusable: Finding | None = None

    def respelt(self, value: Any, layout: Layout) -> Any:
        """An object, or each of a list of objects, with the keys of the layout."""
        if layout and isinstance(value, list):
            return [self.respelt(item, layout) if isinstance(item, dict) else item for item in value]
        if not layout or not isinstance(value, dict):
            return value
        document = dict(value)
        for key in (key for key in value if key not in layout):
            name, content = _meaning(key, value[key], layout)
            if name and document.get(name) in (None, content):
                self.read[key], document[name] = name, content
                del document[key]
            elif name:
                self.ignored[key] = name
        absent = [name for name in layout if document.get(name) is None]
        for key in (key for key in document if key not in layout and key not in self.ignored):
            inner = (f"{name}.{x}" for name in layout for x in layout[name] if _is_misplaced(key, x))
            if name := next(inner, None) or _resembled(key, absent):
                self.ignored[key] = name
        return {key: self.respelt(content, layout.get(key, {})) for key, content in document.items()}

    def notes(self) -> list[Finding]:
        """What the user should hear."""
        notes = [self.unusable] if self.unusable else []
        for key, name in self.read.items():
            if folded(key) != folded(name):
                cause = 'The key {key!q} was read as "{name}".'
                cause += " Its value was converted to hertz." if re.search("[kmg]hz$", folded(key)) else ""
                notes.append(Finding("key-respelt", cause, key=key, name=name))
        for key, name in self.ignored.items():
            cause = "The key {key!q} was ignored."
            advice = 'If it is meant as "{name}", put its value under that key and remove it.'
            notes.append(Finding("key-ignored", cause, advice, key=key, name=name))
        return notes


def _meaning(key: str, value: Any, layout: Layout) -> tuple[str | None, Any]:
    """The format's name for a key, if that is sure, and the value in the format's unit."""
    word = folded(key)
    for name in layout:
        if word == folded(name):
            return name, value
        if name not in _SYNONYMS:
            continue
        if not name.endswith("_hz"):
            if re.fullmatch(_SYNONYMS[name], word):
                return name, value
        elif match := re.fullmatch(rf"(?:{_SYNONYMS[name]})(?:in)?(?P<unit>[kmg]?hz)?", word):
            items = value if isinstance(value, list) else [value]
            hertz = [_hertz(item, match["unit"]) for item in items]
            if None not in hertz:
                return name, hertz if items is value else hertz[0]
    return None, None


def _hertz(value: Any, unit: str | None) -> float | None:
    """A frequency whose unit is in its key or its text, or that is too large for any unit but hertz."""
    if isinstance(value, str) and not unit and value.lower().endswith("hz"):
        with suppress(InputError):
            return parse_frequency(value)
    if type(value) not in (int, float) or not (unit or value >= _SURELY_HERTZ):
        return None
    return float(f"{value * FREQUENCY_UNITS[unit or 'hz']:.15g}")


def _resembled(key: str, names: list[str]) -> str | None:
    """The name that an unknown key may be meant as."""
    word = folded(key[:100])
    parts = {folded(part) for part in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", key[:100])} | {word}
    for name in names:
        pattern = "|".join(filter(None, [folded(name), _SYNONYMS.get(name), _HINTS.get(name)]))
        if any(re.fullmatch(pattern, part) for part in parts):
            return name
    spellings = {folded(name): name for name in names}
    return next((spellings[x] for x in get_close_matches(word, spellings, 1, _ALIKE)), None)


def _is_misplaced(key: str, name: str) -> bool:
    """Whether a key stands for a limit of the specification, but outside it."""
    return name in _LIMITS and bool(re.fullmatch(_SYNONYMS[name], folded(key)))


def _check_needed(document: dict[str, Any], needed: Iterable[str], found: _Respelling) -> None:
    missing = [name for name in needed if document.get(name) is None]
    keys = [f'"{name}"' for name in missing]
    for key, name in found.ignored.items():
        if name in missing:
            cause = "the file lacks {keys}, and the meaning or the unit of its key {key!q} is not sure"
            advice = 'If it is meant as "{name}", rename it'
            advice += " and give the value in hertz." if name.endswith("_hz") else "."
            raise refusal("missing-keys", cause, advice, keys=keys, key=key, name=name)
    check_keys(document, missing)


def _as_written(
    written: dict[str, Any],
    needed: Iterable[str],
    build: Callable[[dict[str, Any]], T],
    found: _Respelling,
    error: InputError,
) -> T:
    """The file without its respelt keys, since a file that is whole without them has to open."""
    if found.read and all(written.get(name) is not None for name in needed):
        with suppress(InputError):
            result, keys = build(written), [f'"{key}"' for key in found.read]
            cause, advice = "These keys were ignored: {keys}. With them, {reason}.", "{advice}"
            found.unusable = Finding(
                "keys-unusable", cause, advice, keys=keys, reason=error.cause, advice=error.cure
            )
            found.read.clear()
            return result
    raise error
