"""The syntax of a SPICE netlist from any source: its statements, their fields, and its subcircuits.

Nothing is evaluated here, so a library may hold anything in the subcircuits that are not used.
`synth.files.netlists` opens the file and those that it includes, and `synth.circuit.flattening` goes on
from the result.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from synth.data.errors import InputError, refusal
from synth.data.findings import Call

# Includes that each include several others can multiply a few small files without end.
_MAX_CARDS = 2_000_000
_LISTED = 10  # Subcircuits that a message names, so that a large library does not flood it.
# The lines with which this package's own netlists state their frequencies and their ports.
_SPAN = re.compile(
    r"^\* Modelled span: (\d+(?:\.\d*)?(?:e[-+]\d+)?) to (\d+(?:\.\d*)?(?:e[-+]\d+)?) Hz$", re.M
)
_IMPEDANCES = re.compile(r"^\* Reference impedances: (.*) ohm$", re.M)
# A dollar sign starts a comment, but also PSpice's names of nets, such as $N_0001 and $G_VCC.
_COMMENT = re.compile(r"(?i);|(?:^|\s)(?://|\$(?![a-z]_|n?\d))")
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|[<>=!]=|[^\s,=(){}'"<>!]+|\s+|.""")


class Card(NamedTuple):
    """One SPICE statement with its continuation lines joined, and the file and line on which it starts."""

    text: str
    path: str
    line: int

    @property
    def word(self) -> str:
        """The first word, in lower case: an element's name, or a dot command."""
        return re.split(r"[\s(,]", self.text, maxsplit=1)[0].lower()

    @property
    def rest(self) -> str:
        """What follows the first word, in lower case."""
        return self.text.lower()[len(self.word) :].strip()


@dataclass
class Subcircuit:
    """A definition: its .subckt card, and the statements and definitions inside it."""

    header: Card
    body: "list[Card | Subcircuit]" = field(default_factory=list)

    @property
    def name(self) -> str:
        """Its name, in lower case."""
        return re.split(r"[\s(,]", self.header.rest, maxsplit=1)[0]

    @property
    def pins(self) -> list[str]:
        """The names of its pins, in lower case."""
        return split_fields(self.header.rest)[0][1:]

    def cards(self) -> Iterator[Card]:
        """All its statements, with those of the definitions inside it."""
        for item in self.body:
            yield from [item] if isinstance(item, Card) else [item.header, *item.cards()]


@dataclass(frozen=True)
class Netlist:
    """A `file` as if it were one subcircuit, and the `name` of the subcircuit to test.

    `span` and the number of `ports` are what its header says, if it was written by this package.
    """

    file: Subcircuit
    name: str
    span: tuple[float, float] | None
    ports: int | None


@contextmanager
def at(card: Card) -> Iterator[None]:
    """Put a card's file and line on each `InputError` that is raised inside and has no line yet."""
    try:
        yield
    except InputError as error:
        if error.line is None:
            error.path, error.line = card.path, card.line
        raise


def cards_in(text: str, path: str = "") -> list[Card]:
    """The statements in the text of the file `path`, without comments."""
    found: list[tuple[int, list[str]]] = []
    continued = False
    for number, line in enumerate(text.split("\n"), 1):
        statement = " ".join(_COMMENT.split(line, maxsplit=1)[0].split())
        if not statement or statement[0] in "*#":
            continue
        if not (found and (continued or statement[0] == "+")):
            found.append((number, []))
        continued = statement.endswith(("\\\\", " \\"))
        found[-1][1].append(statement.removeprefix("+").rstrip("\\").strip())
    return [Card(" ".join(pieces), path, number) for number, pieces in found if any(pieces)]


def split_fields(text: str) -> tuple[list[str], dict[str, str]]:
    """The fields that stand by position, and the text of each that follows as name=value.

    Spaces, commas and round brackets part the former. A value runs up to the next name.

    >>> split_fields("(a,b) {2 * x} params: rser = 1 + r tc=1,2")
    (['a', 'b', '{2 * x}'], {'rser': '1 + r', 'tc': '1,2'})
    """
    segments: list[list[str]] = [[]]
    brackets = 0
    for piece in _PIECE.findall(text):
        brackets += (piece in ("(", "{")) - (piece in (")", "}"))
        if piece == "=" and not brackets:
            segments.append([])
        else:
            segments[-1].append(piece)
    texts = ["".join(segment) for segment in segments]
    named = [re.fullmatch(r"(|.*[\s,:)}])(\w+) ?", each) for each in texts[:-1]]
    names = [match[2] for match in named if match]
    if brackets or len(set(names)) < len(named):
        cause = "{text!q} has an open bracket, a value with no name, or a name twice"
        raise refusal("bad-fields", cause, "Correct the line.", text=text)
    head, *values = [match[1] for match in named if match] + texts[-1:]
    fields = [""]
    for piece in _PIECE.findall(re.split(r"(?<!\w)params?\s*:", head)[0]):
        brackets += (piece == "{") - (piece == "}")
        if not brackets and (piece.isspace() or piece in ("(", ")", ",")):
            fields.append("")
        else:
            fields[-1] += piece
    return list(filter(None, fields)), {x: value.strip(" ,") for x, value in zip(names, values, strict=True)}


def parse_netlist(
    cards: Iterable[Card], *, subcircuit: str | None = None, text: str = "", path: str = ""
) -> Netlist:
    r"""The netlist of some cards. `text` and `path` are those of the file that includes any others.

    The subcircuit is that named, else `filter`, else the only outermost one.

    >>> netlist = parse_netlist(cards_in(".subckt pad a b\nR1 a b\n+ 50\n.ends\n.ac lin 9 1 2"))
    >>> netlist.name, netlist.file.body[0].pins
    ('pad', ['a', 'b'])
    """
    unclosed, ended = [Subcircuit(Card("", path, 0))], False
    for count, card in enumerate(cards):
        word = card.word
        with at(card):
            _check_card(word, count)
            if word == ".subckt":
                unclosed.append(Subcircuit(card))
                if not unclosed[-1].name:
                    cause, advice = "the subcircuit has no usable name", "Write .subckt NAME PIN PIN …"
                    raise refusal("unnamed-subcircuit", cause, advice)
            elif word == ".ends":
                if len(unclosed) == 1:
                    raise refusal("stray-ends", "this .ends closes no subcircuit", "Remove it.")
                closed = unclosed.pop()
                unclosed[-1].body.append(closed)
            elif word == ".end":
                ended = ended or card.path == path
            # Libraries that were joined end to end go on after .end, but a deck does not.
            elif len(unclosed) > 1 or not ended or word == ".model":
                unclosed[-1].body.append(card)
    if len(unclosed) > 1:
        with at(unclosed[-1].header):
            cause, advice = "this subcircuit never ends", "Close it with .ends; is the file cut short?"
            raise refusal("unclosed-subcircuit", cause, advice)
    chosen = _choose(unclosed[0], subcircuit)
    # Only the lines since the subcircuit before it are its header.
    above = text.split("\n")[: chosen.header.line] if chosen.header.path == path else []
    header = "\n".join(above).rpartition("\n.ends")[2]
    span, impedances = _SPAN.search(header), _IMPEDANCES.search(header)
    ports = len(impedances[1].split()) if impedances else None
    return Netlist(unclosed[0], chosen.name, span and (float(span[1]), float(span[2])), ports)


def _check_card(word: str, count: int) -> None:
    if count > _MAX_CARDS:
        cause, advice = "the netlist has over {limit:,} lines", "Check its includes."
        raise refusal("netlist-too-long", cause, advice, limit=_MAX_CARDS)
    if word.startswith(".control"):
        cause = "a .control block can run commands and alter the circuit, so it is not simulated"
        advice = "Give the file that holds the subcircuit alone, without its test bench."
        raise refusal("control-block", cause, advice)


def _choose(file: Subcircuit, wanted: str | None) -> Subcircuit:
    defined = {item.name: item for item in file.body if isinstance(item, Subcircuit)}
    if not defined:
        missing = [card for card in file.cards() if card.word == ".lib"]
        if missing:
            raise missing_file(missing[0])
        advice = "Wrap the circuit in .subckt filter p1 p2 … .ends, with one pin for each port."
        raise refusal("no-subcircuit", "the netlist defines no subcircuit", advice)
    calls = ((name, card) for name, each in defined.items() for card in each.cards() if card.text[0] in "xX")
    used = {word for name, card in calls for word in card.rest.split() if word != name}
    outermost = ["filter"] if "filter" in defined else [name for name in defined if name not in used]
    outermost = [name for name in outermost if defined[name].header.path == file.header.path] or outermost
    found = [name for name in defined if name == wanted.lower()] if wanted else outermost
    if len(found) == 1:
        return defined[found[0]]
    raise refusal(
        "unknown-subcircuit" if wanted else "several-subcircuits",
        "there is no subcircuit {wanted!q}" if wanted else "there are several subcircuits",
        "Choose with {arg.subcircuit}: {choices}.",
        *(Call(subcircuit=name) for name in outermost[:_LISTED]),
        wanted=wanted,
        choices=list(dict.fromkeys([*outermost, *defined]))[:_LISTED],
    )


def included_name(card: Card) -> str:
    """The name of the file that a card includes, without its folders."""
    return re.split(r"[/\\]", card.text.partition(" ")[2])[-1].replace('"', "").replace("'", "")


def missing_file(card: Card) -> InputError:
    """The refusal of a card whose file cannot be found."""
    cause, advice = "the included file {name!q} is missing", "Correct the path, or put it beside the netlist."
    return refusal("missing-include", cause, advice, name=included_name(card), path=card.path, line=card.line)
