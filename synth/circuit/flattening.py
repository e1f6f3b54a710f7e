"""A user's subcircuit as one list of plain parts, with its instances expanded and its values worked out.

No simulator sees the user's text, so none can read it in its own way, or drop a part of it.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from synth.circuit.elements import Part, parts_of
from synth.circuit.graph import GROUND
from synth.circuit.scopes import GROUND_NAMES, Scope, Shared
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.netlist import Card, Netlist, at, included_name, missing_file, split_fields

_MOST_PARTS = 200_000  # Instances of instances multiply. A model of 32 ports has a tenth of this.
_DEEPEST = 50  # Subcircuits within subcircuits. More is taken for one that calls itself.
# Commands that choose analyses, outputs and first guesses, or that serve an editor. None changes the circuit.
_HARMLESS = re.compile(
    r"\.(?:ac|dc|op|tran|noise|tf|pz|sens|disto|sp|net|lin|four|fft|meas\w*|print|plot|probe|save|wave|watch"
    r"|width|title|ic|nodeset|backanno|savebias|protect|unprotect|prot|unprot)"
    r"( .*)?|\.opt\w*(?!.*(?:shunt|rseries|scale|temp|tnom)).*"
)
# What a deck can do to its subcircuits from outside: step a value, give parameters, or add to every net.
_BENCH = re.compile(r"(?i)\.step\b|x.*=|\.opt.*\b(?:[rcg]shunt|rseries|scale)\b")


@dataclass(frozen=True)
class FlatNetlist:
    """The `parts` of the subcircuit `name`, and the net on each of its `pins`, in their order.

    `nets` holds the user's full name of each net. The temperatures are in degrees Celsius.
    """

    name: str
    pins: tuple[tuple[str, str], ...]
    parts: tuple[Part, ...]
    nets: Mapping[str, str]
    temperature: float
    nominal_temperature: float
    notes: tuple[Finding, ...]


def flatten(netlist: Netlist) -> FlatNetlist:
    r"""The parts of a netlist's chosen subcircuit, with the default values of its parameters.

    >>> from synth.data.netlist import cards_in, parse_netlist
    >>> text = ".subckt coil a b q=2\nL1 a b 1n Rser={10/q}\n.ends\n.subckt lp a b\nX1 a b coil q=4\n.ends"
    >>> [(part.name, part.value) for part in flatten(parse_netlist(cards_in(text))).parts]
    [('X1.L1.Rser', 2.5), ('X1.L1', 1e-09)]
    """
    words = {card.word for card in netlist.file.cards()}
    top = Scope(netlist.file, Shared(".backanno" in words, []))
    shared, notes = top.shared, list(_read_deck(top))
    definition, _ = top.subcircuit(netlist.name)
    scope = Scope(definition, shared, caller=top, home=top)
    pins = tuple((pin, scope.net(pin)) for pin in definition.pins)
    parts: list[Part] = []
    _expand(scope, parts, _DEEPEST)
    _check_references(parts, shared)
    _check_global_nets(top, {pin for pin, _ in pins})
    nets = {net: name for name, net in shared.nets.items()}
    return FlatNetlist(
        netlist.name, pins, tuple(parts), nets, shared.temperature, shared.nominal_temperature, tuple(notes)
    )


def _read_deck(top: Scope) -> Iterator[Finding]:
    """Take the temperatures from the statements outside any subcircuit, and note what is not applied."""
    shared = top.shared
    for card in top.cards:
        with at(card):
            if card.word == ".lib":
                shared.missing.append(card)
                cause = "The library {name!q} is missing, but the subcircuit needs nothing from it."
                yield Finding("unused-library", cause, name=included_name(card))
            elif _BENCH.match(card.text):
                cause = "{text!q} belongs to the test bench, and was not applied to the subcircuit."
                yield Finding("bench-not-applied", cause, text=card.text)
            elif card.word == ".temp":
                shared.temperature = top.number(card.rest.lstrip("= "))
            elif card.word.startswith(".") and not card.word.startswith(".opt"):
                _check_harmless(card)
            if card.word.startswith(".opt"):
                for name, text in re.findall(r"\b(temp|tnom) ?= ?(\{.*?\}|[^\s,]+)", card.rest):
                    setattr(
                        shared, "temperature" if name == "temp" else "nominal_temperature", top.number(text)
                    )


def _check_harmless(card: Card) -> None:
    if card.word == ".lib":
        raise missing_file(card)
    if not _HARMLESS.fullmatch(f"{card.word} {card.rest}"):
        cause, advice = "{text!q} is not understood here, and may change the circuit", "Remove it."
        raise refusal("unknown-command", cause, advice, text=card.text)


def _expand(scope: Scope, parts: list[Part], depth: int) -> None:
    names = set()
    for card in scope.cards:
        word = card.word
        with at(card):
            if word.startswith("."):
                _check_harmless(card)
                continue
            if word in names:
                raise refusal(
                    "named-twice", "two elements are named {name!q}", "Rename one.", name=word.upper()
                )
            names.add(word)
            if not depth or len(parts) > _MOST_PARTS:
                cause = "the subcircuit has over {most:,} parts" if depth else "a subcircuit calls itself"
                raise refusal("netlist-too-large", cause, "Check its instances.", most=_MOST_PARTS)
            if word.startswith("x"):
                _expand_instance(card, scope, parts, depth - 1)
            else:
                parts += parts_of(card, scope)


def _expand_instance(card: Card, caller: Scope, parts: list[Part], depth: int) -> None:
    name, (fields, values) = caller.prefix + card.text[: len(card.word)], split_fields(card.rest)
    definition, home = caller.subcircuit(fields.pop() if fields else "")
    if len(fields) != len(definition.pins):
        cause = "{name} has {nets:#net}, but its subcircuit has {pins:#pin}"
        raise refusal(
            "wrong-net-count",
            cause,
            "Correct the line.",
            name=name,
            nets=len(fields),
            pins=len(definition.pins),
        )
    pins = dict.fromkeys(GROUND_NAMES, GROUND)
    for pin, net in zip(definition.pins, map(caller.net, fields), strict=True):
        if pin == "gnd" and definition.pins.count(pin) == 1:  # A pin to PSpice; node 0 to some others.
            pins[pin] = net
        elif pins.setdefault(pin, net) != net:
            cause, advice = "{name} joins two nets at the pin {pin!q}", "Rename the pin in its subcircuit."
            raise refusal("pin-joins-nets", cause, advice, name=name, pin=pin)
    given = {key: (text, card, caller) for key, text in values.items()}
    scope = Scope(
        definition, caller.shared, caller=caller, home=home, prefix=f"{name}.", pins=pins, given=given
    )
    is_multiplied = "m" in values and "m" not in scope.declared
    scope.copies = caller.copies * (caller.number(values.pop("m")) if is_multiplied else 1)
    _expand(scope, parts, depth)
    if unknown := [key for key in values if key not in scope.declared and key not in scope.values]:
        cause, advice = "the subcircuit of {name} has no parameter {key!q}", "Correct its name, or remove it."
        raise refusal("unknown-parameter", cause, advice, name=name, key=unknown[0])


def _check_references(parts: list[Part], shared: Shared) -> None:
    """Each coupling names two inductors, once, and each current that is used is a voltage source's."""
    coils = {part.name.lower() for part in parts if part.kind == "L" and isinstance(part.value, float)}
    currents = {net: name for name, net in shared.nets.items() if name.startswith("current of ")}
    absent = currents.keys() - {name for part in parts if part.kind == "V" for name in part.refers}
    pairs = set()
    for part in parts:
        with at(part.card):
            if part.kind == "K":
                pair = frozenset(part.refers)
                if pair in pairs or len(pair & coils) < 2:
                    cause = (
                        "{name} couples {coils}, which are not two fixed inductors, or are coupled already"
                    )
                    names = [coil.upper() for coil in part.refers]
                    raise refusal("bad-coupling", cause, "Correct the names.", name=part.name, coils=names)
                pairs.add(pair)
            for current in absent.intersection(part.probed("i")):
                cause, advice = (
                    "{name} uses the {current}, which is not a voltage source",
                    "Add a source of 0 V.",
                )
                raise refusal("unknown-current", cause, advice, name=part.name, current=currents[current])


def _check_global_nets(top: Scope, pins: set[str]) -> None:
    """Elements outside any subcircuit are its test bench, so none may reach into it by a global net."""
    shared = top.shared
    used = {net for net in shared.nets if net in shared.global_nets or net.startswith("$g_")} - pins
    for card in top.cards:
        if not card.word.startswith(".") and (nets := used.intersection(re.split(r"[ (),]", card.rest))):
            cause = "this element is outside the subcircuit, but is joined to it by the global net {net!q}"
            advice = "Move it into the subcircuit."
            raise refusal("outer-element", cause, advice, net=min(nets), path=card.path, line=card.line)
