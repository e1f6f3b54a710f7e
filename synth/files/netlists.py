"""Reading a SPICE netlist from a file, with the files and library sections that it includes."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from synth.data.errors import refusal
from synth.data.netlist import Card, Netlist, cards_in, included_name, missing_file, parse_netlist
from synth.data.text import FilePath, naming, read_text

_MAX_DEPTH = 20  # Includes within includes. Real libraries nest a few deep, so more is taken for a circle.
_INCLUDES = (".lib", ".inc", ".incl", ".include")


def read_netlist(path: FilePath, *, subcircuit: str | None = None) -> Netlist:
    """The netlist in a file. Its subcircuit is the one named, else `filter`, else the only outermost one.

    The card of a library that is missing stays in the netlist: LTspice names its own in every file, whether
    they are used or not.
    """
    with naming(path):
        cards = _cards(Path(path), None, _MAX_DEPTH)
        return parse_netlist(cards, subcircuit=subcircuit, text=read_text(path), path=str(Path(path)))


def _cards(path: Path, section: str | None, depth: int) -> Iterator[Card]:
    """The cards of a file, or of one section of a library, with those that it includes."""
    cards = cards_in(read_text(path), str(path))
    last_end = max((card.line for card in cards if card.word == ".endl"), default=0)
    current, sections = None, []
    for card in cards:
        if card.word == ".endl":
            current = None
        elif (
            card.word == ".lib"
            and not current
            and card.line < last_end
            and re.fullmatch(r"[\w+-]+", card.rest)
        ):
            sections.append(current := card.rest)
        elif current == section and card.word in _INCLUDES:
            yield from _included(card, path.parent, depth)
        elif current == section:
            yield card
    if section and section not in sections:
        cause, advice = "the library has no section {section!q}", "Correct the .lib line that names it."
        raise refusal("missing-section", cause, advice, section=section, path=path)


def _included(card: Card, folder: Path, depth: int) -> Iterator[Card]:
    if not depth:
        cause = "the includes go round in a circle"
        raise refusal("circular-include", cause, "Remove one of them.", path=card.path, line=card.line)
    whole = card.text.partition(" ")[2]
    readings: list[tuple[str, str | None]] = [(whole, None)]  # LTspice puts no quotes round a path's spaces.
    if card.word == ".lib" and " " in whole:
        name, section = whole.rsplit(" ", 1)
        readings.append((name, section.strip("\"'").lower()))
    for name, part in readings:
        if target := _find(name.strip("\"'"), folder):
            yield from _cards(target, part, depth - 1)
            return
    if card.word != ".lib" or not included_name(card):
        raise missing_file(card)
    yield card


def _find(name: str, folder: Path) -> Path | None:
    """A file that may have been named on Windows: with backslashes, in any case, or on another's drive."""
    written = PureWindowsPath(name)
    with suppress(OSError, ValueError):
        if (folder / name).is_file():
            return folder / name
        for part in [written.name] if written.anchor else written.parts:
            alike = (each for each in sorted(folder.iterdir()) if each.name.lower() == part.lower())
            folder = folder / part if (folder / part).exists() else next(alike, folder / part)
        if folder.is_file():
            return folder
    return None
