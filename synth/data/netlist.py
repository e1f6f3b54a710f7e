"""A SPICE netlist from any source, reduced to the definitions that are safe to simulate.

Only subcircuits, models and parameters are kept. Comments, analyses and elements outside any subcircuit are
dropped. ngspice can run programs from a `.control` block or a code model, so those are refused.

This module parses text. `synth.files.netlists` opens the file, and those that it includes.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from synth.data.errors import refusal
from synth.data.findings import Call

NAME = re.compile(r"[\w.+-]+")  # Of a subcircuit, or of a section of a library.

_DEFINITIONS = {".subckt", ".ends", ".model", ".param", ".func", ".global"}
_CONDITIONS = {".if", ".elseif", ".else", ".endif"}
# Includes that each include several others can multiply a few small files without end.
_MAX_CARDS = 2_000_000
_LISTED = 10  # Subcircuits that a message names, so that a large library does not flood it.
# The line with which this package's own netlists state the frequencies that they model.
_SPAN = re.compile(r"^\* Modelled span: (\d[\d.]*(?:e[-+]\d+)?) to (\d[\d.]*(?:e[-+]\d+)?) Hz$", re.MULTILINE)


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


class Card(NamedTuple):
    """One SPICE statement with its continuation lines joined, and the file and line on which it starts."""

    text: str
    path: str
    line: int

    @property
    def word(self) -> str:
        """The first word, in lower case: an element's name, or a dot command."""
        return re.split(r"[\s(]", self.text.lower(), maxsplit=1)[0]


def cards_in(text: str, path: str = "") -> list[Card]:
    """The statements in the text of the file `path`, without comments."""
    cards: list[Card] = []
    for number, line in enumerate(text.split("\n"), 1):
        statement = " ".join(re.split(r";|(?:^|\s)\$(?:\s|$)", line)[0].split())
        if statement.startswith("+") and cards:
            cards[-1] = cards[-1]._replace(text=f"{cards[-1].text} {statement[1:]}")
        elif statement and not statement.startswith("*"):
            cards.append(Card(statement, path, number))
    return cards


def modelled_span(text: str) -> tuple[float, float] | None:
    """The lowest and highest frequency in hertz that a netlist's header states, if it does."""
    span = _SPAN.search(text)
    return span and (float(span[1]), float(span[2]))


def parse_netlist(
    cards: Iterable[Card], *, subcircuit: str | None = None, span: tuple[float, float] | None = None
) -> Netlist:
    r"""The netlist of some cards. The subcircuit is that named, else `filter`, else the only outermost one.

    >>> netlist = parse_netlist(cards_in(".subckt pad a b\nR1 a b\n+ 50\n.ends\n.ac lin 9 1 2"))
    >>> netlist.name, netlist.pins, len(netlist.body)
    ('pad', ('a', 'b'), 1)
    """
    kept: list[str] = []
    bodies: dict[str, list[str]] = {}
    unclosed: list[Card] = []
    for count, card in enumerate(cards):
        if count > _MAX_CARDS:
            cause, advice = "the netlist has over {limit:,} lines", "Check its includes."
            raise refusal("netlist-too-long", cause, advice, limit=_MAX_CARDS, path=card.path, line=card.line)
        if not _is_wanted(card, inside=bool(unclosed)):
            continue
        if card.word == ".subckt":
            unclosed.append(card)
        if unclosed:
            bodies.setdefault(_name(unclosed[0]), []).append(card.text)
        if card.word == ".ends":
            if not unclosed:
                cause = "this .ends closes no subcircuit"
                raise refusal("stray-ends", cause, "Remove it.", path=card.path, line=card.line)
            unclosed.pop()
        kept.append(card.text)
    if unclosed:
        _, path, line = unclosed[-1]
        cause, advice = "this subcircuit never ends", "Close it with .ends; is the file cut short?"
        raise refusal("unclosed-subcircuit", cause, advice, path=path, line=line)
    name = _choose(bodies, subcircuit)
    header, *body, _ = bodies[name]
    pins = re.split(r"(?i)\bparams:|\S+\s*=", header)[0].lower().split()[2:]
    return Netlist("\n".join(kept), name, tuple(pins), tuple(body), span)


def _is_wanted(card: Card, *, inside: bool) -> bool:
    """Whether a card is kept, `inside` a subcircuit or outside all. One that is unsafe is refused."""
    text, path, line = card
    if card.word.startswith(".control"):
        cause = "a .control block can run commands, so it is not simulated"
        advice = "Give the file that holds the subcircuit alone, without its test bench."
        raise refusal("control-block", cause, advice, path=path, line=line)
    if inside and card.word.startswith("a"):
        cause = "a code model can run programs, so it is not simulated"
        raise refusal("code-model", cause, "Use plain SPICE elements.", path=path, line=line)
    if card.word.startswith("."):
        return card.word in _DEFINITIONS | _CONDITIONS
    if inside and not re.match("[a-z]", card.word):
        cause, advice = "{text!q} is not a SPICE element", "Correct the line, or start it with *."
        raise refusal("not-an-element", cause, advice, text=text, path=path, line=line)
    return inside


def _name(header: Card) -> str:
    words = header.text.lower().split()
    if len(words) < 2 or not NAME.fullmatch(words[1]):
        cause, advice = "the subcircuit has no usable name", "Write .subckt NAME PIN PIN …"
        raise refusal("unnamed-subcircuit", cause, advice, path=header.path, line=header.line)
    return words[1]


def _choose(bodies: dict[str, list[str]], wanted: str | None) -> str:
    if not bodies:
        advice = "Wrap the circuit in .subckt filter p1 p2 … .ends, with one pin for each port."
        raise refusal("no-subcircuit", "the netlist defines no subcircuit", advice)
    used = {word for body in bodies.values() for x in body if x[0] in "xX" for word in x.lower().split()[1:]}
    outermost = ["filter"] if "filter" in bodies else [name for name in bodies if name not in used]
    found = [name for name in bodies if name == wanted.lower()] if wanted else outermost
    if len(found) == 1:
        return found[0]
    raise refusal(
        "unknown-subcircuit" if wanted else "several-subcircuits",
        "there is no subcircuit {wanted!q}" if wanted else "there are several subcircuits",
        "Choose with {arg.subcircuit}: {choices}.",
        *(Call(subcircuit=name) for name in outermost[:_LISTED]),
        wanted=wanted,
        choices=list(bodies)[:_LISTED],
    )
