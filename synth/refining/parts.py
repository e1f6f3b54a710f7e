"""Real parts: a schematic's values, with the losses and strays that it leaves out, as nodal stamps.

With u the frequency over a reference, ω₀ that reference in rad/s, and d = 1/Q there:

| Part | Model |
|---|---|
| Inductor | Z = ω₀L (ju + d (uᵖ + jc (uᵖ − u))), with a capacitance across it |
| Capacitor | Y = ω₀C (ju + d uᵖ), with an inductance in series |
| Line | γl = ω₀τ (ju + d √u / 2) |
| Board | A pad on each net, a capacitance between the ports, a coupling between coils that are near in the |
| | netlist, and an inductance that all grounded parts share |

The skin effect has p = 1/2 and, for the inductance inside the wire, c = 1. A constant Q has p = 1. The coils
share one law, and the capacitors another. Each kind of imperfection has a common level, which is never
negative, and each member scatters about it by a factor. Only the couplings are each free, with either sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from synth.circuit.graph import GROUND
from synth.data.arrays import Array
from synth.refining.schematic import Schematic, Value
from synth.simulate.adjoint import Pair, Solved, Stamps


class Kind(NamedTuple):
    """A kind of imperfection: its `typical` amount, and the spread of its members' logarithms."""

    name: str
    typical: float
    scatter: float
    unit: str = ""


COIL_LOSS, CAPACITOR_LOSS = Kind("coil loss", 1 / 80, 0.5), Kind("capacitor loss", 1 / 800, 0.7)
CRYSTAL_LOSS, LINE_LOSS = Kind("crystal loss", 1e-5, 0.5), Kind("line loss", 1 / 150, 0.5)
# Of small parts at 100 MHz. Those for lower frequencies are larger, and so are their strays.
WINDING, LEAD = Kind("self-capacitance", 0.2e-12, 0.3, "F"), Kind("lead inductance", 0.8e-9, 0.3, "H")
PAD, LEAK = Kind("pad capacitance", 0.3e-12, 0.3, "F"), Kind("leakage", 5e-15, 0.5, "F")
RETURN, MUTUAL = Kind("ground inductance", 0.05e-9, 0.1, "H"), Kind("coupling of coils", 0.005, 1.0)
STRAYS = WINDING, LEAD, PAD, LEAK, RETURN, MUTUAL
BOARD = "board ground"  # The net on which the parts are grounded, if there are strays.
_STRAYS_AT = 1e8
_NEAR = 2  # A coil couples to so many of those that follow it.

# The coils' p and c, and the capacitors' p: each one's typical value, spread, least and largest.
_LAWS = np.array([(0.5, 0.3, 0, 2), (0.5, 0.5, 0, 1.5), (1.0, 0.4, 0, 2.5)])
_LEVEL_SPREAD = 1.5  # Of a kind's common level, in units of its typical amount.
_FARTHEST = 7.0  # Of any logarithm. A thousandth of a value, or a thousand times it, is an open or a short.


class Imperfection(NamedTuple):
    """A loss or a stray of the value at some `place`; or, with a place of −1, one between two `nets`.

    A coupling has its coils' keys in the place of nets.
    """

    kind: Kind
    place: int
    nets: Pair


class _Stamp(NamedTuple):
    """A weight, and its derivative by each quantity: the values' logarithms, and then the amounts."""

    rows: Pair
    columns: Pair
    weight: Any
    slopes: dict[int, Any]


@dataclass(frozen=True, eq=False)
class RealParts:
    """A schematic whose parts have losses, with each Q at the `reference` frequency, and perhaps `strays`.

    The unknowns are the schematic's, the three of the laws, and then for each kind of imperfection its
    level and its members' factors. Those of the strays come last.
    """

    schematic: Schematic
    reference: float
    strays: bool = False

    @cached_property
    def imperfections(self) -> list[Imperfection]:
        """Every loss and stray, kind by kind. A crystal with a resistance in the schematic has its loss."""
        values, graph = self.schematic.values, self.schematic.graph
        motional = {k for crystal in self.schematic.crystals for k in crystal[:2]}
        coils, capacitors, lines = (
            [k for k, value in enumerate(values) if value.kind == kind and k not in motional]
            for kind in ("L", "C", "TD")
        )
        bare = [crystal.coil for crystal in self.schematic.crystals if not crystal.resistors]
        owners = {COIL_LOSS: coils, CAPACITOR_LOSS: capacitors, CRYSTAL_LOSS: bare, LINE_LOSS: lines}
        owners |= {WINDING: coils, LEAD: capacitors} if self.strays else {}
        found = [
            Imperfection(kind, k, self.ends(values[k])) for kind, places in owners.items() for k in places
        ]
        if self.strays:
            found += [Imperfection(PAD, -1, (net, GROUND)) for net in self._pads()]
            found += [Imperfection(LEAK, -1, pair) for pair in combinations(graph.graph["ports"], 2)]
            found += [Imperfection(RETURN, -1, (BOARD, GROUND))] * self._shares_ground
            free = [values[k].key for k in coils if not any(values[k].key in x.nets for x in values)]
            pairs = ((key, other) for k, key in enumerate(free, 1) for other in free[k : k + _NEAR])
            found += [Imperfection(MUTUAL, -1, pair) for pair in pairs]
        return found

    @cached_property
    def _shares_ground(self) -> bool:
        return (
            self.strays
            and sum(x.kind in ("R", "L", "C") and GROUND in x.nets for x in self.schematic.values) > 1
        )

    def ends(self, value: Value) -> Pair:
        """The nets of a lumped part, or of a line's near end."""
        start, end = (
            BOARD if x == GROUND and self._shares_ground and len(value.nets) == 2 else x
            for x in value.nets[:2]
        )
        return start, end

    def where(self, each: Imperfection) -> list[str]:
        """The user's names of the parts, or else of the nets, that an imperfection belongs to."""
        values = self.schematic.values
        if each.place >= 0:
            return [values[each.place].name]
        names = {x.key: x.name for x in values} if each.kind is MUTUAL else self.schematic.nets
        return [names.get(x, x) for x in each.nets if x != GROUND]

    def _pads(self) -> list[str]:
        """The nets of the board: all but those inside a crystal or a part's own model."""
        schematic, values = self.schematic, self.schematic.values
        inner = {GROUND, *(net for net, name in schematic.nets.items() if " " in name)}
        for coil, capacitor, resistors in schematic.crystals:
            nets = [net for k in (coil, capacitor, *resistors) for net in values[k].nets]
            inner |= {net for net in nets if nets.count(net) > 1}
        return [
            net
            for net in dict.fromkeys(net for x in values if x.kind != "K" for net in x.nets)
            if net not in inner
        ]

    @cached_property
    def kinds(self) -> list[Kind]:
        """The kinds of imperfection that there are."""
        return list(dict.fromkeys(each.kind for each in self.imperfections))

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Where each imperfection's level, and where its own factor, stands among the unknowns."""
        kind = np.array([self.kinds.index(each.kind) for each in self.imperfections], int)
        first = self.schematic.count + len(_LAWS)
        return first + np.searchsorted(kind, kind) + kind, first + np.arange(len(kind)) + kind + 1

    @cached_property
    def table(self) -> Array:
        """Four rows: each unknown's typical value, its spread, its least value and its largest."""
        schematic = self.schematic
        rows = [(0.0, spread, -_FARTHEST, _FARTHEST) for spread in schematic.usual]
        for value, owner in zip(schematic.values, schematic.owner, strict=True):
            if value.kind == "K" and owner >= 0:
                rows[owner] = *rows[owner][:3], min(rows[owner][3], -np.log(abs(value.nominal)))
        rows += _LAWS.tolist()
        for kind in self.kinds:
            rows.append((float(kind not in STRAYS), _LEVEL_SPREAD, 0.0, np.inf))
            rows += [(0.0, kind.scatter, -_FARTHEST, _FARTHEST)] * sum(
                x.kind is kind for x in self.imperfections
            )
        return np.array(rows).T

    @cached_property
    def typical(self) -> Array:
        """Each imperfection's typical amount."""
        size = (_STRAYS_AT / self.reference) ** 0.5
        return np.array([kind.typical * (size if kind.unit else 1) for kind, *_ in self.imperfections])

    def amounts(self, x: Array) -> tuple[Array, Any]:
        """Each imperfection as 1/Q, k or in SI units; and their derivatives, as (unknown, imperfection)."""
        (level, own), signed = (
            self.places,
            np.array([each.kind is MUTUAL for each in self.imperfections], bool),
        )
        by_level = self.typical * np.exp(x[own]) * ~signed
        by_own = np.where(signed, self.typical, by_level * x[level])
        slopes = np.r_[by_level, by_own], (np.r_[level, own], np.tile(np.arange(len(own)), 2))
        return by_own * np.where(signed, x[own], 1), sparse.coo_array(
            slopes, shape=(len(self.table.T), len(own))
        )

    def laws(self, x: Array, frequency: Array) -> dict[Kind, Array]:
        """How each kind of loss varies with frequency: the factor of d in the table."""
        coil, inner, capacitor = x[self.schematic.count :][: len(_LAWS)]
        u = frequency / self.reference
        skin = u**coil + 1j * inner * (u**coil - u)
        return {COIL_LOSS: skin, CAPACITOR_LOSS: u**capacitor, CRYSTAL_LOSS: u**0, LINE_LOSS: np.sqrt(u) / 2}

    def at(self, x: Array, frequency: Array) -> "Response":
        """The circuit with these unknowns."""
        stamps = list(self._stamps(x, frequency))
        weights = np.empty((len(stamps), len(frequency)), complex)
        for row, stamp in zip(weights, stamps, strict=True):
            row[:] = stamp.weight
        return Response(self, x, frequency, stamps, self._solver.solve(weights))

    @cached_property
    def _solver(self) -> Stamps:
        constant, keys = self.schematic.graph.copy(), {value.key for value in self.schematic.values}
        constant.remove_edges_from([edge for edge in constant.edges(keys=True) if edge[2] in keys])
        constant.graph["mutuals"] = []
        return Stamps(constant, [stamp[:2] for stamp in self._stamps(self.table[0], np.ones(1))])

    def _stamps(self, x: Array, frequency: Array) -> Iterator[_Stamp]:
        values, sizes, amounts = self.schematic.values, self.schematic.fitted(x), self.amounts(x)[0]
        s, laws, angular = 2j * np.pi * frequency, self.laws(x, frequency), 2 * np.pi * self.reference
        losses, leads, coils = {}, {}, {value.key: k for k, value in enumerate(values) if value.kind == "L"}

        def mutual(keys: tuple[str, ...], factor: float, quantity: int, slope: float) -> Iterator[_Stamp]:
            first, second = coils[keys[0]], coils[keys[1]]
            unit = s * np.sqrt(abs(sizes[first] * sizes[second]))
            z, currents = unit * factor, (_current(keys[0]), _current(keys[1]))
            return _mutual(*currents, z, {quantity: unit * slope, first: z / 2, second: z / 2})

        for k, ((kind, place, nets), amount) in enumerate(
            zip(self.imperfections, amounts, strict=True), len(values)
        ):
            if kind is LEAD:
                leads[place] = k, amount
            elif kind is RETURN:
                yield from _branch(nets, _current(BOARD), s * amount, {k: s})
            elif kind is MUTUAL:
                yield from mutual(nets, amount, k, 1.0)
            elif kind in STRAYS:
                yield _Stamp(nets, nets, s * amount, {k: s})
            else:
                losses[place] = k, amount, angular * laws[kind]
        coupled = {key for value in values if value.kind == "K" for key in value.nets}
        coupled |= {key for each in self.imperfections if each.kind is MUTUAL for key in each.nets}
        for k, (value, size) in enumerate(zip(values, sizes, strict=True)):
            ends, own, slopes = self.ends(value), s * size, {}
            if k in losses:
                quantity, amount, law = losses[k]
                own, slopes = own + size * amount * law, {quantity: size * law}
            slopes[k] = own  # That is an inductor's Z, a capacitor's Y or a line's γl.
            if value.kind == "R":
                yield _Stamp(ends, ends, 1 / size, {k: -1 / size})
            elif value.kind == "C":
                yield _capacitor(ends, own, slopes, s, leads.get(k))
            elif value.kind == "L" and value.key not in coupled:
                yield _Stamp(ends, ends, (y := 1 / own), _times(-y * y, slopes))
            elif value.kind == "L":
                yield from _branch(ends, _current(value.key), own, slopes)
            elif value.kind == "K":
                yield from mutual(value.nets, size, k, size)
            elif value.kind == "TD":
                yield from _line(value, k - 1, sizes[k - 1], own, slopes)


@dataclass(frozen=True, eq=False)
class Response:
    """Real parts at some unknowns and frequencies."""

    parts: RealParts
    x: Array
    frequency: Array
    stamps: list[_Stamp]
    solved: Solved

    def by_quantity(self, row: Array, column: Array) -> Array:
        """The derivatives of S[row, column] by each value's logarithm, and then by each amount."""
        count = len(self.parts.schematic.values) + len(self.parts.imperfections)
        out = np.zeros((count, len(row), len(self.frequency)), complex)
        for stamp, sensitivity in zip(self.stamps, self.solved.sensitivities(row, column), strict=True):
            for quantity, slope in stamp.slopes.items():
                out[quantity] += slope * sensitivity
        return out

    def by_unknown(self, row: Array, column: Array) -> Array:
        """The derivatives of S[row, column], as (unknown, entry, frequency)."""
        parts, x, rows = self.parts, self.x, self.by_quantity(row, column)
        first, values = parts.schematic.count, len(parts.schematic.values)
        flat = rows.reshape(len(rows), -1).view(float)
        out = parts.amounts(x)[1].tocsr() @ flat[values:]
        out[:first] = sparse.csr_array(parts.schematic.mixing.T) @ flat[:values]
        out = out.view(complex).reshape(-1, *rows.shape[1:])
        u, laws = self.frequency / parts.reference, parts.laws(x, self.frequency)
        levels = dict(zip(parts.kinds, np.unique(parts.places[0]), strict=True))
        power = laws[COIL_LOSS].real
        by_law = [
            (COIL_LOSS, power * np.log(u) * (1 + 1j * x[first + 1])),
            (COIL_LOSS, 1j * (power - u)),
            (CAPACITOR_LOSS, laws[CAPACITOR_LOSS] * np.log(u)),
        ]
        for k, (kind, slope) in enumerate(by_law, first):
            if kind in levels:  # A law scales all losses of its kind, as their level does.
                out[k] = out[levels[kind]] * (x[levels[kind]] * slope / laws[kind])
        return out


def _current(key: str) -> Pair:
    return f"i({key})", GROUND


def _times(factor: Any, slopes: dict[int, Any]) -> dict[int, Any]:
    return {quantity: factor * slope for quantity, slope in slopes.items()}


def _capacitor(
    ends: Pair, y: Array, slopes: dict[int, Any], s: Array, lead: tuple[int, float] | None
) -> _Stamp:
    if lead is None:
        return _Stamp(ends, ends, y, slopes)
    share = 1 / (1 + s * lead[1] * y)
    return _Stamp(ends, ends, y * share, _times(share**2, {**slopes, lead[0]: -s * y * y}))


def _branch(ends: Pair, current: Pair, z: Any, slopes: dict[int, Any]) -> Iterator[_Stamp]:
    """An impedance whose current is an unknown, so that others can be coupled to it, even perfectly."""
    yield _Stamp(current, current, -z, _times(-1, slopes))
    yield from _mutual(ends, current, -1.0, {})


def _mutual(first: Pair, second: Pair, z: Any, slopes: dict[int, Any]) -> Iterator[_Stamp]:
    yield (stamp := _Stamp(first, second, -z, _times(-1, slopes)))
    yield stamp._replace(rows=second, columns=first)


def _line(
    value: Value, place: int, impedance: float, angle: Array, slopes: dict[int, Any]
) -> Iterator[_Stamp]:
    """Y = (2 (1 + S)⁻¹ − 1)/Z: two coupled impedances, each across −Z. That stays finite at any length."""
    currents, half = [_current(f"{value.key}:{side}") for side in (0, 1)], impedance / 2
    for ends, current in zip(
        ((value.nets[0], value.nets[1]), (value.nets[2], value.nets[3])), currents, strict=True
    ):
        yield _Stamp(ends, ends, -1 / impedance, {place: 1 / impedance})
        yield from _branch(ends, current, half, {place: half})
    through = half * np.exp(-angle)
    yield from _mutual(currents[0], currents[1], through, {place: through, **_times(-through, slopes)})
