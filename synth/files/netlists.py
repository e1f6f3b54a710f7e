"""Reading a SPICE netlist from a file, with the files and library sections that it includes."""

import re
from collections.abc import Iterator
from pathlib import Path

from synth.data.errors import refusal
from synth.data.netlist import NAME, Card, Netlist, cards_in, modelled_span, parse_netlist
from synth.data.text import FilePath, naming, read_text

_MAX_DEPTH = 20  # Includes within includes. Real libraries nest a few deep, so more is taken for a circle.


def read_netlist(path: FilePath, *, subcircuit: str | None = None) -> Netlist:
    """The netlist in a file. Its subcircuit is the one named, else `filter`, else the only outermost one.

    What could run a program is refused, in included files too.
    """
    with naming(path):
        span = modelled_span(read_text(path))
        return parse_netlist(_cards(Path(path), None, _MAX_DEPTH), subcircuit=subcircuit, span=span)


def _cards(path: Path, section: str | None, depth: int) -> Iterator[Card]:
    """The cards of a file, or of one section of a library, with those that it includes."""
    current = None
    for card in cards_in(read_text(path), str(path)):
        words = [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", card.text)[1:]]
        target = path.parent / words[0] if words else path
        if card.word == ".endl":
            current = None
        elif card.word == ".lib" and len(words) == 1 and NAME.fullmatch(words[0]) and not target.suffix:
            current = words[0].lower()
        elif current == section and (card.word == ".lib" or card.word.startswith(".inc")):
            if not depth:
                cause = "the includes go round in a circle"
                raise refusal("circular-include", cause, "Remove one of them.", path=path, line=card.line)
            if not words or not target.is_file():
                cause, advice = "the included file {name!q} is missing", "Correct the path."
                raise refusal("missing-include", cause, advice, name=target.name, path=path, line=card.line)
            part = words[1].lower() if card.word == ".lib" and len(words) > 1 else None
            yield from _cards(target, part, depth - 1)
        elif current == section:
            yield card
