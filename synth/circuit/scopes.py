"""What each name in a netlist means: its parameters, functions, models, subcircuits and nets.

A `Scope` is the whole file, or one instance of a subcircuit. As in ngspice and LTspice, an instance sees the
parameters of those that call it, and the models and subcircuits around its definition. A parameter is worked
out only if it is used, so the order of definitions does not matter, except that the last of one name holds.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from synth.circuit.graph import GROUND
from synth.data.errors import InputError, UnresolvedNetlistError, refusal
from synth.data.expressions import Function, Signal, Value, combine, evaluate
from synth.data.findings import Finding
from synth.data.netlist import Card, Subcircuit, at, included_name, split_fields

GROUND_NAMES = ("0", "gnd", "gnd!")
ROOM_TEMPERATURE = 27.0  # Degrees Celsius: SPICE's default, for a circuit and for its models.

_CONSTANTS: dict[str, Value] = {"pi": 3.141592653589793, "e": 2.718281828459045, "hertz": Signal("hertz")}
_FUNCTION = re.compile(r"(\w+) ?\(([\w, ]*)\) ?=?(.+)")
_PARAMETERS = (".param", ".params")


class Model(NamedTuple):
    """A .model card, with its values not yet worked out, and the scope that they belong to."""

    card: Card
    kind: str
    flags: list[str]
    values: dict[str, str]
    scope: "Scope"


@dataclass
class Shared:
    """What all the scopes of a netlist have in common.

    `nets` gives each net, by its full name, one that any simulator takes. `missing` holds the cards of
    libraries that were not found.
    """

    is_ltspice: bool
    missing: list[Card]
    global_nets: set[str] = field(default_factory=set)
    nets: dict[str, str] = field(default_factory=dict)
    temperature: float = ROOM_TEMPERATURE
    nominal_temperature: float = ROOM_TEMPERATURE


class Scope:
    """The names inside one instance. `cards` are its other statements, without those that an .if leaves out.

    `prefix` opens the full name of all that it holds, as in "X1.X2.". `pins` gives the net on each pin, and
    `given` the parameters on the instance's card. It stands for so many `copies` in parallel.
    """

    def __init__(
        self,
        definition: Subcircuit,
        shared: Shared,
        *,
        caller: "Scope | None" = None,
        home: "Scope | None" = None,
        prefix: str = "",
        pins: Mapping[str, str] | None = None,
        given: "Mapping[str, tuple[str, Card, Scope]] | None" = None,
    ) -> None:
        self.definition, self.shared, self.caller, self.home = definition, shared, caller, home
        self.prefix, self.pins, self.copies = prefix, pins or {}, 1.0
        self.caret_is_power = not shared.is_ltspice
        self.cards: list[Card] = []
        self.declared: dict[str, tuple[str, Card, Scope]] = {}
        self.values: dict[str, Value] = {}
        self._given = given or {}
        self._pending: set[str] = set()
        self._functions: dict[str, Function] = {}
        self._named: dict[tuple[str, str], list[Card | Subcircuit]] = {}
        with at(definition.header):
            self._declare(split_fields(definition.header.rest)[1], definition.header)
        for item in self._active():
            self._take(item)

    def parameter(self, name: str) -> Value:
        """The value of a parameter. In its own definition, a name means that of the caller."""
        if name in self.values:
            return self.values[name]
        source = self._given.get(name) or self.declared.get(name)
        if source and name not in self._pending:
            text, card, scope = source
            self._pending.add(name)
            with at(card):
                self.values[name] = evaluate(text, scope)
            self._pending.remove(name)
            return self.values[name]
        if source and not (self.caller and self.caller.has_parameter(name)):
            cause, advice = "the parameter {name!q} depends on itself", "Correct its definition."
            raise refusal("circular-parameter", cause, advice, name=name)
        if self.caller:
            return self.caller.parameter(name)
        if name in ("temp", "temper"):
            return self.shared.temperature
        if name not in _CONSTANTS:
            raise self.undefined("parameter", name)
        return _CONSTANTS[name]

    def has_parameter(self, name: str) -> bool:
        """Whether the user has defined a parameter."""
        return (
            name in self._given
            or name in self.declared
            or bool(self.caller and self.caller.has_parameter(name))
        )

    def function(self, name: str) -> Function | None:
        """A function of the user's, if there is one."""
        return self._functions.get(name) or (self.caller.function(name) if self.caller else None)

    def probe(self, kind: str, name: str) -> Value:
        """The voltage "v" of a net, or the current "i" of one copy of a source."""
        if kind == "v":
            return Signal.of(kind, self.net(name))
        return combine("/", Signal.of(kind, self.source(name)), self.copies)

    def number(self, text: str) -> float:
        """The value of an expression that must be constant."""
        value = evaluate(text, self)
        if isinstance(value, Signal):
            cause, advice = (
                "{text!q} depends on a voltage, a current or the frequency",
                "Give a constant here.",
            )
            raise refusal("not-constant", cause, advice, text=text)
        return value

    def net(self, name: str) -> str:
        """The net that a name stands for."""
        if name in self.pins:
            return self.pins[name]
        if name in GROUND_NAMES:
            return GROUND
        is_global = name in self.shared.global_nets or name.startswith("$g_")
        return self._numbered(name if is_global else self.prefix.lower() + name)

    def source(self, name: str) -> str:
        """The name by which a voltage source's current is known."""
        return self._numbered(f"current of {self.prefix.lower()}{name}")

    def subcircuit(self, name: str) -> "tuple[Subcircuit, Scope]":
        """A subcircuit's definition, and the scope in which that stands."""
        found = self._find(".subckt", name)
        if not found or not isinstance(found[0], Subcircuit):
            raise self.undefined("subcircuit", name)
        return found[0], found[1]

    def model(self, name: str) -> Model | None:
        """A model, if there is one of this name."""
        found = self._find(".model", name)
        if not found or not isinstance(card := found[0], Card):
            return None
        with at(card):
            fields, values = split_fields(re.sub(r"^(\S+ \w+) ?\((.*)\)", r"\1 \2 ", card.rest))
        return Model(card, "".join(fields[1:2]), fields[2:], values, found[1])

    def undefined(self, kind: str, name: str) -> InputError:
        """The refusal of a name that nothing defines."""
        missing = [included_name(card) for card in self.shared.missing]
        advice = (
            "It may be in a library that is missing: {missing}."
            if missing
            else "Define it, or correct the name."
        )
        cause = "the {kind} {name!q} is not defined"
        found = Finding("undefined-name", cause, advice, kind=kind, name=name, missing=missing)
        return UnresolvedNetlistError(found)

    def _numbered(self, full_name: str) -> str:
        return self.shared.nets.setdefault(full_name, f"n{len(self.shared.nets) + 1}")

    def _find(self, word: str, name: str) -> "tuple[Card | Subcircuit, Scope] | None":
        if (word, name) not in self._named:
            return self.home._find(word, name) if self.home else None
        first, *others = self._named[word, name]
        for other in others:
            if _texts(other) != _texts(first):
                with at(other if isinstance(other, Card) else other.header):
                    cause = "{name!q} is defined twice, differently, and simulators differ on which holds"
                    raise refusal("defined-twice", cause, "Remove or rename one.", name=name)
        return first, self

    def _declare(self, values: Mapping[str, str], card: Card) -> None:
        self.declared |= {name: (text, card, self) for name, text in values.items()}
        self.values.clear()

    def _take(self, item: Card | Subcircuit) -> None:
        if isinstance(item, Subcircuit):
            self._named.setdefault((".subckt", item.name), []).append(item)
            return
        word = item.word
        with at(item):
            if word == ".model" and " " in item.rest:
                self._named.setdefault((word, item.rest.split()[0]), []).append(item)
            elif word in (".func", *_PARAMETERS) and (function := _FUNCTION.fullmatch(item.rest)):
                self._functions[function[1]] = re.findall(r"\w+", function[2]), function[3]
            elif word in _PARAMETERS:
                # LTspice also takes a name and a value, with no sign.
                fields, values = split_fields(item.rest)
                if len(fields) % 2:
                    cause, advice = "the parameter {name!q} has no value", "Write NAME=VALUE."
                    raise refusal("bad-parameter", cause, advice, name=fields[-1])
                self._declare(dict(zip(fields[::2], fields[1::2], strict=True)) | values, item)
            elif word == ".global":
                self.shared.global_nets.update(item.rest.split())
            else:
                self.cards.append(item)

    def _active(self) -> Iterator[Card | Subcircuit]:
        """The body, less the branches that are not taken. A condition sees the parameters above it."""
        # For each open .if: its card, whether this branch is taken, and whether a later one still can be.
        branches: list[tuple[Card, bool, bool]] = []
        for item in self.definition.body:
            is_taken = not branches or branches[-1][1]
            if isinstance(item, Subcircuit) or item.word not in (".if", ".elseif", ".else", ".endif"):
                yield from [item] * is_taken
                continue
            with at(item):
                if item.word != ".if" and not branches:
                    raise refusal("stray-condition", "this line belongs to no .if", "Remove it.")
                is_open = is_taken if item.word == ".if" else branches.pop()[2]
                if item.word != ".endif":
                    holds = is_open and bool(self.number(item.rest or "1"))
                    branches.append((item, holds, is_open and not holds))
        if branches:
            with at(branches[-1][0]):
                raise refusal("unclosed-condition", "this condition never ends", "Close it with .endif.")


def _texts(item: Card | Subcircuit) -> list[str]:
    return [
        card.text.lower() for card in ([item] if isinstance(item, Card) else [item.header, *item.cards()])
    ]
