"""A fitted schematic as a circuit for SPICE, under its own names.

No plain element has a loss that grows as √f. But a resistor in series with a part and one across it give a
loss of the form a + b f², which follows any law over the frequencies at which that part's loss matters. A
line gets a matched pad at one end.
"""

import re
from collections.abc import Callable, Iterable
from itertools import count

import networkx as nx
import numpy as np
from scipy.optimize import nnls

from synth.circuit.dc import add_dc_paths
from synth.circuit.graph import GROUND, Circuit, Kind, add, new_circuit
from synth.data.arrays import Array, rms
from synth.refining.model import BenchFit
from synth.refining.parts import MUTUAL, RETURN, STRAYS, Imperfection
from synth.refining.schematic import Value

_UNSEEN = 1e-5  # A loss that changes S by less than this rms is left out.
_SHOWS = 1e-3  # So is a stray that changes it by less than this share, which counts in the stopband too.
_WORTH = 1e-4  # A part gets a second resistor if that lowers the rms error in S by so much.
_LEAST_PAD = 1e-8  # Nepers. A line keeps its pad, so that no loop of lines is a short at DC.
_RESERVED = GROUND, "gnd", "ref", "temper"  # Nets that mean something to a simulator, or to the templates.


def fitted_circuit(fit: BenchFit, *notes: str) -> Circuit:
    """The schematic with its fitted values, and further elements for the losses and strays."""
    parts, schematic, (losses, strays) = fit.model.parts, fit.model.parts.schematic, _imperfections(fit)
    graph, values, sizes = schematic.graph, schematic.values, schematic.fitted(fit.x)
    note = "Elements that end in _ser, _par or _stray are the fitted losses and parasitics."
    builder = _Builder(new_circuit(graph.graph["z0"], graph.graph["span"], *notes, note), schematic.nets)
    owned = {place: amount for (_, place, _), amount in strays.items()}
    is_lifted = any(each.kind is RETURN for each in strays)
    places, coils = {value.key: k for k, value in enumerate(values) if value.kind != "TD"}, {}
    for start, end, key, part in sorted(graph.edges(keys=True, data=True), key=lambda edge: edge[3]["index"]):
        if (k := places.get(key)) is None:
            builder.add(part["kind"], (start, end, *part["other"]), part["value"], part["label"])
        elif part["kind"] == "T":
            builder.line(values[k], sizes[k], sizes[k + 1], max(sizes[k + 1] * losses[k + 1][0], _LEAST_PAD))
        else:
            value = values[k]._replace(nets=parts.ends(values[k])) if is_lifted else values[k]
            coils[key] = builder.part(value, sizes[k], losses.get(k, (0.0, 0.0)), owned.get(k, 0.0))
    couplings = [(x.name, x.nets, size) for x, size in zip(values, sizes, strict=True) if x.kind == "K"]
    for each, amount in ((each, amount) for each, amount in strays.items() if each.place < 0):
        name = "_".join([*parts.where(each), "stray"])
        if each.kind is MUTUAL:
            couplings.append((f"K{name}", each.nets, amount))
        else:
            kind: Kind = "L" if each.kind is RETURN else "C"
            builder.add(kind, each.nets, amount, kind + name, own=False)
    builder.circuit.graph["mutuals"] = [
        (coils[x[0]], coils[x[1]], float(np.clip(k, -1, 1))) for _, x, k in couplings
    ]
    add_dc_paths(builder.circuit)
    return builder.named([name for name, *_ in couplings])


def _imperfections(fit: BenchFit) -> tuple[dict[int, tuple[float, float]], dict[Imperfection, float]]:
    """The terms of each part's loss, by its place, and the amount of each stray that matters.

    A loss is in ohms for each henry, siemens for each farad, or nepers for each second.
    """
    parts, frequency = fit.model.parts, fit.model.samples.frequency
    values, laws = parts.schematic.values, parts.laws(fit.x, frequency)
    row, column = np.indices((fit.model.samples.ports,) * 2).reshape(2, -1)
    response = fit.model.response(fit.x)
    slopes, level = response.by_quantity(row, column)[len(values) :], abs(response.solved.s[:, row, column].T)
    losses, strays = {}, {}
    for each, amount, slope in zip(parts.imperfections, parts.amounts(fit.x)[0], slopes, strict=True):
        if each.kind not in STRAYS:
            rate, value = 2 * np.pi * parts.reference * laws[each.kind], values[each.place]
            effect = np.sqrt(np.mean(abs(slope / rate) ** 2, axis=0))
            # A resistor across a coupled coil would see its neighbour's voltage too.
            is_plain = value.kind == "TD" or any(value.key in other.nets for other in values)
            losses[each.place] = _two_terms(
                amount * rate.real, effect, None if is_plain else 2 * np.pi * frequency
            )
        elif rms(amount * slope / level.clip(_UNSEEN)) > _SHOWS:
            strays[each] = amount
    return losses, strays


def _two_terms(rate: Array, effect: Array, angular: Array | None) -> tuple[float, float]:
    """The a and b for which a + b ω² changes S most nearly as `rate` does. With no ω, b is zero."""
    goal = rate * effect
    if rms(goal) < _UNSEEN:
        return 0.0, 0.0
    if angular is None:
        return float(goal @ effect / (effect @ effect)), 0.0
    shapes = np.array([effect, effect * angular**2])
    sizes = np.linalg.norm(shapes, axis=1)
    shapes /= sizes[:, None]
    choices = [*np.diag(shapes @ goal), nnls(shapes.T, goal)[0]]
    errors = [rms(choice @ shapes - goal) for choice in choices] + np.array([0, _WORTH / 2, _WORTH])
    constant, square = choices[int(errors.argmin())] / sizes
    return float(constant), float(square)


class _Builder:
    """A circuit, with the name that each element and net is to have."""

    def __init__(self, circuit: Circuit, nets: dict[str, str]) -> None:
        self.circuit, self.nets = circuit, dict(nets)
        self.own: dict[str, str] = {}
        self.added: dict[str, str] = {}

    def add(
        self,
        kind: Kind,
        nets: Iterable[str],
        value: float,
        name: str,
        *,
        own: bool = True,
        delay: float = 0.0,
    ) -> str:
        start, end, *other = nets
        key = add(
            self.circuit, kind, start, end, value, other=(other[0], other[1]) if other else (), delay=delay
        )
        (self.own if own else self.added)[key] = name
        return key

    def extra(self, kind: Kind, nets: Iterable[str], value: float, part: Value, role: str) -> None:
        self.add(kind, nets, value, f"{kind}{part.name}_{role}", own=False)

    def inner(self, part: Value, role: str) -> str:
        self.nets[net := f"{part.key} {role}"] = f"{part.name}_{role}".lower()
        return net

    def part(self, part: Value, size: float, loss: tuple[float, float], stray: float) -> str:
        """A resistor; a coil with a stray capacitance; or a capacitor with a stray inductance."""
        (start, end), (constant, square) = part.nets, loss
        kind: Kind = "L" if part.kind == "L" else "C" if part.kind == "C" else "R"
        series, parallel = (
            (constant * size, square / size) if kind == "L" else (square / size, constant * size)
        )
        lead = self.inner(part, "l") if stray and kind == "C" else end
        near = self.inner(part, "r") if series else lead
        key = self.add(kind, (start, near), size, part.name)
        if parallel:
            self.extra("R", (start, near), 1 / parallel, part, "par")
        if series:
            self.extra("R", (near, lead), series, part, "ser")
        if stray and kind == "C":
            self.extra("L", (lead, end), stray, part, "ser")
        elif stray:
            self.extra("C", (start, end), stray, part, "par")
        return key

    def line(self, part: Value, impedance: float, delay: float, nepers: float) -> None:
        start, end, *far = part.nets if part.nets[0] != part.nets[1] else (*part.nets[2:], *part.nets[:2])
        near = self.inner(part, "r")
        self.add("T", (near, end, *far), impedance, part.name, delay=delay)
        self.extra("R", (start, near), impedance * nepers, part, "ser")
        self.extra("R", (near, end), impedance / nepers, part, "par")

    def named(self, couplings: list[str]) -> Circuit:
        """The circuit under those names, as far as every SPICE takes them and no two are alike."""
        circuit, element, net = self.circuit, _namer(), _namer(_RESERVED)
        parts = {key: (start, end, part) for start, end, key, part in circuit.edges(keys=True, data=True)}
        wanted = self.own | self.added | {key: key for key in parts if key not in self.own | self.added}
        names = {key: element(name, key[0]) for key, name in wanted.items()}
        nets = {
            x: x if x == GROUND else net(self.nets.get(x, x), "")
            for x in sorted(circuit, key=lambda x: " " in x)
        }
        named: Circuit = nx.MultiDiGraph(**circuit.graph)
        named.add_nodes_from(nets.values())
        for key, (start, end, part) in parts.items():
            named.add_edge(
                nets[start], nets[end], names[key], **part | {"other": tuple(map(nets.get, part["other"]))}
            )
        named.graph.update(
            ports=tuple(nets[port] for port in circuit.graph["ports"]),
            mutuals=[(names[first], names[second], k) for first, second, k in circuit.graph["mutuals"]],
            mutual_names=tuple(element(name, "K") for name in couplings),
        )
        return named


def _namer(reserved: Iterable[str] = ()) -> Callable[[str, str], str]:
    """Gives names of letters, digits and underscores that start with some letter, each once in any case."""
    taken = set(reserved)

    def name(wanted: str, letter: str) -> str:
        word = re.sub(r"[^A-Za-z0-9_]", "_", wanted)
        word = word if word.upper().startswith(letter) else f"{letter}_{word}"
        word = next(x for k in count(1) if (x := word + f"_{k}" * (k > 1)).lower() not in taken)
        taken.add(word.lower())
        return word

    return name
