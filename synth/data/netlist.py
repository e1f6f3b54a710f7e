"""Someone else's SPICE netlist, reduced to the definitions that are safe to simulate."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from synth.data.errors import InputError
from synth.data.text import FilePath, read_text
from synth.data.wording import quoted

_DEFINITIONS = {".subckt", ".ends", ".model", ".param", ".func", ".global"}
_CONDITIONS = {".if", ".elseif", ".else", ".endif"}
_DEPTH = 20  # Of includes within includes.
_MAX_CARDS = 2_000_000
_SPAN = re.compile(r"^\* Modelled span: (\d[\d.]*(?:e[-+]\d+)?) to (\d[\d.]*(?:e[-+]\d+)?) Hz$", re.MULTILINE)
_NAME = re.compile(r"[\w.+-]+")


class _Card(NamedTuple):
    text: str
    path: Path
    line: int

    @property
    def word(self) -> str:
        return re.split(r"[\s(]", self.text.lower(), maxsplit=1)[0]

    def refusal(self, cause: str, cure: str) -> InputError:
        return InputError(cause, cure, path=self.path, line=self.line)


@dataclass(frozen=True)
class Netlist:
    """The `text` of a file's subcircuits, models and parameters, with includes resolved.

    `name`, `pins` and `body` are those of the subcircuit to test; `span` is what its header says it models.
    """

    text: str
    name: str
    pins: tuple[str, ...]
    body: tuple[str, ...]
    span: tuple[float, float] | None


def read_netlist(path: FilePath, *, subcircuit: str | None = None) -> Netlist:
    """Read a netlist, and choose the subcircuit: the one named, else `filter`, else the only outermost one.

    Comments, analyses and elements outside any subcircuit are dropped. ngspice can run programs from a
    `.control` block or a code model, so those are refused, in included files too.
    """
    kept: list[str] = []
    bodies: dict[str, list[str]] = {}
    unclosed: list[_Card] = []
    for count, card in enumerate(_cards(Path(path), None, _DEPTH)):
        if count > _MAX_CARDS:
            raise card.refusal(f"the netlist has over {_MAX_CARDS:,} lines", "Check its includes.")
        if not _is_wanted(card, inside=bool(unclosed)):
            continue
        if card.word == ".subckt":
            unclosed.append(card)
        if unclosed:
            bodies.setdefault(_name(unclosed[0]), []).append(card.text)
        if card.word == ".ends":
            if not unclosed:
                raise card.refusal("this .ends closes no subcircuit", "Remove it.")
            unclosed.pop()
        kept.append(card.text)
    if unclosed:
        raise unclosed[-1].refusal(
            "this subcircuit never ends", "Close it with .ends; is the file cut short?"
        )
    name = _choose(bodies, subcircuit, path)
    header, *body, _ = bodies[name]
    pins = re.split(r"(?i)\bparams:|\S+\s*=", header)[0].lower().split()[2:]
    span = _SPAN.search(read_text(path))
    return Netlist("\n".join(kept), name, tuple(pins), tuple(body), span and (float(span[1]), float(span[2])))


def _is_wanted(card: _Card, *, inside: bool) -> bool:
    if card.word.startswith(".control"):
        cure = "Give the file that holds the subcircuit alone, without its test bench."
        raise card.refusal("a .control block can run commands, so it is not simulated", cure)
    if inside and card.word.startswith("a"):
        raise card.refusal(
            "a code model can run programs, so it is not simulated", "Use plain SPICE elements."
        )
    if card.word.startswith("."):
        return card.word in _DEFINITIONS | _CONDITIONS
    if inside and not re.match("[a-z]", card.word):
        raise card.refusal(
            f"{quoted(card.text)} is not a SPICE element", "Mend the line, or start it with *."
        )
    return inside


def _name(header: _Card) -> str:
    words = header.text.lower().split()
    if len(words) < 2 or not _NAME.fullmatch(words[1]):
        raise header.refusal("the subcircuit has no usable name", "Write .subckt NAME PIN PIN …")
    return words[1]


def _choose(bodies: dict[str, list[str]], wanted: str | None, path: FilePath) -> str:
    if not bodies:
        cure = "Wrap the circuit in .subckt filter p1 p2 … .ends, with one pin for each port."
        raise InputError("the netlist defines no subcircuit", cure, path=path)
    used = {word for body in bodies.values() for x in body if x[0] in "xX" for word in x.lower().split()[1:]}
    outermost = ["filter"] if "filter" in bodies else [name for name in bodies if name not in used]
    found = [name for name in bodies if name == wanted.lower()] if wanted else outermost
    if len(found) != 1:
        cause = f"there is no subcircuit {quoted(wanted)}" if wanted else "there are several subcircuits"
        raise InputError(cause, f"Choose with --subcircuit: {', '.join(list(bodies)[:10])}.", path=path)
    return found[0]


def _cards(path: Path, section: str | None, depth: int) -> Iterator[_Card]:
    """The cards of a file, or of one section of a library, with those that it includes."""
    current = None
    for card in _joined_lines(path):
        words = [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", card.text)[1:]]
        target = path.parent / words[0] if words else path
        if card.word == ".endl":
            current = None
        elif card.word == ".lib" and len(words) == 1 and _NAME.fullmatch(words[0]) and not target.suffix:
            current = words[0].lower()
        elif current == section and (card.word == ".lib" or card.word.startswith(".inc")):
            if not depth:
                raise card.refusal("the includes go round in a circle", "Remove one of them.")
            if not words or not target.is_file():
                raise card.refusal(f"the included file {quoted(target.name)} is missing", "Mend the path.")
            part = words[1].lower() if card.word == ".lib" and len(words) > 1 else None
            yield from _cards(target, part, depth - 1)
        elif current == section:
            yield card


def _joined_lines(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = " ".join(re.split(r";|(?:^|\s)\$(?:\s|$)", line)[0].split())
        if text.startswith("+") and cards:
            cards[-1] = cards[-1]._replace(text=f"{cards[-1].text} {text[1:]}")
        elif text and not text.startswith("*"):
            cards.append(_Card(text, path, number))
    return cards
