"""A user's schematic as unknowns: the values that are fitted, and how far each is expected to be off.

An unknown is the logarithm of a value over its nominal one, so no value changes its sign. Tied parts share
one, and a fixed part has none. A crystal's motional L and C are each known to some per cent, but their
product to parts per million. So the unknown of that capacitor is the logarithm of the product.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind

from synth.circuit.elements import Part
from synth.circuit.flattening import FlatNetlist
from synth.circuit.graph import GROUND, Circuit
from synth.circuit.parsing import parse_circuit
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.expressions import Signal
from synth.data.findings import Call
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity

UNITS = {"R": "Ω", "L": "H", "C": "F", "K": "", "T": "Ω", "TD": "s"}

_MOST_VALUES = 250  # With its losses and strays, each costs four rows of the Jacobian.
_LISTED = 40  # Names in one message.
_WRONG = 0.5  # The spread of a wrong part's logarithm: the next value in a series, or a few times the value.
_ESTIMATE = 0.3, 1.0  # The usual spread, and a wrong one's, of a parasitic or of a crystal's resistance.
# The same for a resistor that stands for a part's loss, which it shares with the loss that the fit adds.
_LOSS, _LEAST_Q = (1.0, 2.0), 15.0
_MOTIONAL = 0.05  # The usual spread of a crystal's inductance.
_RESONANCE = 2e-5, 1e-3  # Of the logarithm of a crystal's LC: 10 ppm in frequency, or 500 if it is wrong.
_CRYSTAL_OHMS = 1e4  # A series resonator with a higher √(L/C) is no wound coil.


class Value(NamedTuple):
    """A number of the schematic, under its user's `name`. A line has two: "T" and its delay "TD".

    `key` is the element's name in the graph, and `nets` are its nets; or a coupling's two coils' keys.
    """

    name: str
    kind: str
    nominal: float
    key: str
    nets: tuple[str, ...]


class Crystal(NamedTuple):
    """A motional arm, by the places of its parts among the values."""

    coil: int
    capacitor: int
    resistors: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Schematic:
    """A `graph` and its `values`, whose logarithms change by `mixing` @ unknowns.

    `owner` gives each value's unknown, or −1 if it is fixed. `usual` and `wrong` are the standard deviations
    of each unknown, for a part that is within its tolerance and for one that is not. `nets` holds the
    user's name of each net.
    """

    graph: Circuit
    values: tuple[Value, ...]
    crystals: tuple[Crystal, ...]
    owner: Array
    mixing: Array
    usual: Array
    wrong: Array
    nets: dict[str, str]

    @property
    def count(self) -> int:
        """The number of unknowns."""
        return len(self.usual)

    @property
    def is_loss(self) -> Array:
        """Which unknowns are resistors that stand for a loss. They are not parts, and so are never wrong."""
        return self.usual == _LOSS[0]

    def fitted(self, x: Array) -> Array:
        """Each value, in SI units."""
        return np.array([value.nominal for value in self.values]) * np.exp(self.mixing @ x[: self.count])


def with_unit(value: float, kind: str) -> str:
    """A value of some kind, to four digits."""
    return format_quantity(value, UNITS[kind], 4) if UNITS[kind] else f"{value:.4g}"


def schematic_of(
    flat: FlatNetlist,
    ports: Sequence[str],
    data: Sweep,
    *,
    tolerance: float,
    fix: Sequence[str],
    tie: Sequence[Sequence[str]],
) -> Schematic:
    """The unknowns of a subcircuit. A tolerance is taken as two standard deviations."""
    every_name = [*(part.name for part in flat.parts), *(f"{x.name}.TD" for x in flat.parts if x.kind == "T")]
    fixed = set(_matches(fix, every_name))
    _check_elements([part for part in flat.parts if isinstance(part.value, Signal)], fixed, fix)
    graph = parse_circuit(flat, ports, data.z0.tolist(), (data.frequency[0], data.frequency[-1])).graph
    values = tuple(_values(graph, flat))
    if len(values) > _MOST_VALUES:
        cause = "the subcircuit has {count:,} values, and at most {most} can be fitted"
        raise refusal("too-many-parts", cause, "Measure it in stages.", count=len(values), most=_MOST_VALUES)
    owner = _owners(values, fixed, [_matches(group, every_name) for group in tie])
    if (owner < 0).all():
        cause, advice = "no part is left to fit", "To compare a netlist as it is, use {function.verify}."
        raise refusal("nothing-to-fit", cause, advice, Call("verify"))
    mixing = (owner[:, None] == np.arange(owner.max() + 1)).astype(float)
    spreads = np.tile([tolerance / 2, max(_WRONG, 2 * tolerance)], (owner.max() + 2, 1))  # The last is spare.
    parasitics = {
        x.name for x in flat.parts if x.name.lower().rpartition(".")[2] != x.card.word.split(".")[-1]
    }
    for k in (k for k, value in enumerate(values) if value.name in parasitics):
        spreads[owner[k]] = _LOSS if values[k].kind == "R" else _ESTIMATE
    users, middle = _users(graph), np.pi * (data.frequency[0] + data.frequency[-1])
    spreads[owner[list(_loss_resistors(values, users, middle))]] = _LOSS
    crystals = tuple(_crystals(values, users))
    for coil, capacitor, resistors in crystals:
        spreads[owner[list(resistors)]] = _ESTIMATE
        if owner[capacitor] >= 0 and (owner == owner[capacitor]).sum() == 1:
            mixing[capacitor] -= mixing[coil]
            spreads[owner[coil], 0], spreads[owner[capacitor]] = max(tolerance / 2, _MOTIONAL), _RESONANCE
    nets = {**flat.nets, **dict(zip(graph.graph["ports"], ports, strict=True))}
    return Schematic(graph, values, crystals, owner, mixing, spreads[:-1, 0], spreads[:-1, 1], nets)


def _matches(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names that some patterns stand for, in any case. A pattern that stands for none is refused."""
    found = []
    for pattern in patterns:
        wanted = pattern.lower().replace("[", "[[]")
        if not (alike := [name for name in names if fnmatchcase(name.lower(), wanted)]):
            cause, advice = "the subcircuit has no part {name!q}", "Choose from {names}."
            raise refusal(
                "unknown-part", cause, advice, name=pattern, names=list(dict.fromkeys(names))[:_LISTED]
            )
        found += alike
    return found


def _check_elements(others: list[Part], fixed: set[str], fix: Sequence[str]) -> None:
    """Refuse parts that are no R, L, C, K or line with a plain value, except fixed linear sources."""
    cause = "{names} cannot be fitted: only resistors, inductors, capacitors, couplings and ideal lines can"
    devices = [x for x in others if x.kind not in ("V", "I") or getattr(x.value, "terms", None) is None]
    if refused := devices or [part for part in others if part.name not in fixed]:
        names, (_, path, line) = [part.name for part in refused], refused[0].card
        advice = (
            "Replace it by a small-signal equivalent circuit of those elements."
            if devices
            else "A linear source can be held as it is written, with {arg.fix}."
        )
        cures = [] if devices else [Call(fix=[*fix, *names])]
        raise refusal(
            "element-not-fitted", cause, advice, *cures, names=names[:_LISTED], path=path, line=line
        )


def _values(graph: Circuit, flat: FlatNetlist) -> Iterator[Value]:
    """The user's own parts in the graph, in the netlist's order. Shorts, opens and sources have no value."""
    own = {(part.name, part.kind) for part in flat.parts}
    for start, end, key, part in sorted(graph.edges(keys=True, data=True), key=lambda x: x[3]["index"]):
        if (part["label"], part["kind"]) in own:
            nets = start, end, *part["other"]
            yield Value(part["label"], part["kind"], part["value"], key, nets)
            if part["kind"] == "T":
                yield Value(f"{part['label']}.TD", "TD", part["delay"], key, nets)
    for name, (*coils, factor) in zip(graph.graph["mutual_labels"], graph.graph["mutuals"], strict=True):
        yield Value(name, "K", factor, "", tuple(coils))


def _owners(values: Sequence[Value], fixed: set[str], ties: list[list[str]]) -> Array:
    """Each value's unknown. A part that is tied to a fixed one is fixed, and so is a value of zero."""
    joined: UnionFind[str] = UnionFind()
    kinds = {value.name: value.kind for value in values}
    for group in ties:
        if len(set(group)) < 2 or len({kinds.get(name) for name in group}) > 1:
            cause, advice = "{names} cannot be tied", "Name two or more parts of one kind, such as C1,C5."
            raise refusal("bad-tie", cause, advice, names=group)
        joined.union(*group)
    held = {joined[value.name] for value in values if value.name in fixed or not value.nominal}
    roots = [x for x in dict.fromkeys(joined[value.name] for value in values) if x not in held]
    return np.array([-1 if joined[x.name] in held else roots.index(joined[x.name]) for x in values], int)


def _users(graph: Circuit) -> dict[str, list[str]]:
    """The keys of the elements on each net, but for ground and the ports."""
    users = defaultdict(list)
    for start, end, key, part in graph.edges(keys=True, data=True):
        for net in (start, end, *part["other"]):
            users[net].append(key)
    return {net: keys for net, keys in users.items() if net not in (GROUND, *graph.graph["ports"])}


def _loss_resistors(values: Sequence[Value], users: dict[str, list[str]], angular: float) -> Iterator[int]:
    """The resistors in series with a coil or a capacitor, or across it, that leave it a high Q."""
    nets = {value.key: set(value.nets) for value in values}
    resistors = [(k, value) for k, value in enumerate(values) if value.kind == "R"]
    for (k, resistor), part in product(resistors, (value for value in values if value.kind in ("L", "C"))):
        ratio = abs(angular * part.nominal) ** (1 if part.kind == "L" else -1) / abs(resistor.nominal)
        in_series = any(
            all(nets.get(key) == nets[part.key] for key in users[net] if key != resistor.key)
            for net in nets[resistor.key] & nets[part.key] & users.keys()
        )
        if (1 / ratio if nets[resistor.key] == nets[part.key] else ratio * in_series) > _LEAST_Q:
            yield k


def _crystals(values: Sequence[Value], users: dict[str, list[str]]) -> Iterator[Crystal]:
    """Each run of parts in series that holds one inductor, at a crystal's impedance with its least C."""
    places = {x.key: k for k, x in enumerate(values) if x.kind in ("R", "L", "C")}
    runs: UnionFind[str] = UnionFind()
    for keys in users.values():
        if len(keys) == 2 and set(keys) <= places.keys():
            runs.union(*keys)
    for run in sorted(map(sorted, runs.to_sets())):
        coils, capacitors, resistors = ([places[x] for x in run if x[0] == kind] for kind in "LCR")
        if len(coils) == 1 and capacitors:
            smallest = min(capacitors, key=lambda k: abs(values[k].nominal))
            if values[coils[0]].nominal / values[smallest].nominal > _CRYSTAL_OHMS**2:
                yield Crystal(coils[0], smallest, tuple(resistors))
