"""A topology: which couplings a filter has, and how a user writes that.

It is written as a name (`folded`), a name with more couplings (`inline+1-3,4-6`), or a full list
(`S-1,1-2,2-L`). The name `line` allows every coupling, but ties them as `synth.coupling.line` says. What a
topology can realise is worked out in `synth.coupling.structure`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.line import LINE
from synth.coupling.matrix import node_names
from synth.data.arrays import Array, frozen
from synth.data.errors import refusal

Pair = tuple[int, int]

NAMES = ("inline", "folded", "arrow", "transversal")
_HOW_TO_WRITE = "Give folded, transversal, arrow, inline, inline+1-3,4-6, or a full list such as S-1,1-2,2-L."
_DASH = re.compile(r"\s*[-‐‑–—−]\s*")  # Text copied from a paper has all of these.


@dataclass(frozen=True)
class Topology:
    """The couplings (i, j), i < j, among the source 0, the resonators 1…N and the load N + 1.

    Every resonator may be detuned, and no port. Two topologies with the same couplings are equal.

    >>> triplet = Topology.parse("S-1, 1-2, 2-3, 3-L, 1-3", 3)
    >>> str(triplet), triplet.most_zeros
    ('inline+1-3', 1)
    """

    order: int
    couplings: tuple[Pair, ...]
    _name: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        _check_order(self.order)
        pairs = {(int(min(pair)), int(max(pair))) for pair in self.couplings}
        if any(not 0 <= i < j <= self.order + 1 for i, j in pairs):
            cause = "a coupling does not join two nodes of a filter of order {order}"
            advice = "Number the source 0 and the load {load}."
            raise refusal("bad-coupling", cause, advice, order=self.order, load=self.order + 1)
        object.__setattr__(self, "couplings", tuple(sorted(pairs)))
        self._check_connected()

    @classmethod
    def parse(cls, spec: "str | Topology", order: int) -> "Topology":
        """Read a name, a name with more couplings (`inline+1-3,4-6`), or a full list (`S-1,1-2,2-L`)."""
        _check_order(order)
        if isinstance(spec, Topology):
            if spec.order != order:
                cause = "the topology has {resonators} resonators and the filter has {order}"
                advice = "Give a topology of the filter's order."
                raise refusal("topology-order-mismatch", cause, advice, resonators=spec.order, order=order)
            return spec
        return cls._read(str(spec), order)

    @classmethod
    @lru_cache(maxsize=256)  # A fit asks for the same few forms many times.
    def _read(cls, spec: str, order: int) -> "Topology":
        words = [word for word in re.split(r"[\s,;+]+", _DASH.sub("-", spec)) if word]
        if not words:
            raise refusal("empty-topology", "the topology is empty", _HOW_TO_WRITE)
        name = words.pop(0).lower() if words[0].lower() in (*NAMES, LINE) else ""
        pairs = [*_named(name, order), *(_pair(word, order) for word in words)]
        return cls(order, tuple(pairs), "" if words else name)

    @classmethod
    def from_mask(cls, mask: ArrayLike) -> "Topology":
        """The topology of the non-zero entries of an (N+2)×(N+2) array. The diagonal is ignored."""
        present = np.asarray(mask) != 0
        if present.ndim != 2 or present.shape[0] != present.shape[1]:
            cause, advice = "the mask has the shape ({shape})", "Give N+2 rows of N+2 values."
            raise refusal("bad-matrix-shape", cause, advice, shape=present.shape)
        return cls(len(present) - 2, tuple(map(tuple, np.argwhere(np.triu(present | present.T, 1)))))

    def __str__(self) -> str:
        main_line = _named("inline", self.order)
        if self.name:
            return self.name
        if main_line <= set(self.couplings):
            return "inline+" + self.spell(pair for pair in self.couplings if pair not in main_line)
        return self.spell(self.couplings)

    def spell(self, pairs: Iterable[Pair]) -> str:
        """Couplings as a user writes them: `S-1,1-2`."""
        names = node_names(self.order)
        return ",".join(f"{names[i]}-{names[j]}" for i, j in pairs)

    @cached_property
    def name(self) -> str:
        """The name of the form that has exactly these couplings; empty if there is none."""
        same = (name for name in NAMES if _named(name, self.order) == set(self.couplings))
        return self._name or next(same, "")

    @cached_property
    def allowed(self) -> Array:
        """The symmetric mask of the entries that may be non-zero, with the resonators' diagonal."""
        mask = np.diag([False, *[True] * self.order, False])
        mask[tuple(np.transpose(self.couplings))] = True
        return frozen(mask | mask.T, bool)

    @cached_property
    def most_zeros(self) -> int:
        """The most finite transmission zeros: N less the resonators on the shortest path from S to L."""
        return self.order + 1 - int(nx.shortest_path_length(self.graph(), 0, self.order + 1))

    def graph(self) -> nx.Graph:
        """The couplings as a graph on the nodes 0…N+1."""
        graph: nx.Graph = nx.empty_graph(self.order + 2)
        graph.add_edges_from(self.couplings)
        return graph

    def within(self, other: "Topology") -> bool:
        """Whether `other` has every coupling of this topology."""
        return self.order == other.order and set(self.couplings) <= set(other.couplings)

    def _check_connected(self) -> None:
        graph, names = self.graph(), node_names(self.order)
        reached = nx.node_connected_component(graph, 0)
        if self.order + 1 not in reached:
            raise refusal(
                "topology-without-path",
                "the topology has no path from the source S to the load L",
                "List every coupling, with those of the ports (S-1, {order}-L), "
                "or put inline+ before the cross couplings.",
                order=self.order,
            )
        if apart := [names[node] for node in graph if node not in reached]:
            cause = "the topology does not couple resonator {resonators} to the rest of the filter"
            advice = "Add the missing couplings, or check that the order is {order}."
            raise refusal("topology-not-connected", cause, advice, resonators=apart, order=self.order)


def _check_order(order: int) -> None:
    if not isinstance(order, int | np.integer) or order < 1:
        advice = "Give the number of resonators, 1 or more."
        raise refusal("bad-order", "the order is {order}", advice, order=order)


def _named(name: str, order: int) -> set[Pair]:
    """The couplings of a named form; none for the empty name."""
    load = order + 1
    rules = {
        "": lambda i, j: False,
        "inline": lambda i, j: j == i + 1,
        "folded": lambda i, j: j == i + 1 or i + j in (load, load + 1),
        "arrow": lambda i, j: j in (i + 1, load),
        LINE: lambda i, j: True,
        "transversal": lambda i, j: i == 0 or j == load,
    }
    return {(i, j) for j in range(load + 1) for i in range(j) if rules[name](i, j)}


def _pair(word: str, order: int) -> Pair:
    """The nodes of a coupling that is written as `S-1` or `2-5`."""
    match = re.fullmatch(r"(S|L|[0-9]{1,9})-(S|L|[0-9]{1,9})", word.upper())
    if not match:
        cause = "{word!q} is neither a topology nor a coupling"
        raise refusal("unknown-topology", cause, _HOW_TO_WRITE, word=word)
    index = {name: k for k, name in enumerate(node_names(order))}
    ends = [end.lstrip("0") or "0" for end in match.groups()]
    for end in ends:
        if end not in index:
            cause = "the coupling {word} names resonator {resonator}, but the filter has only 1 to {order}"
            advice = "Correct the topology or the order. The source is S and the load is L."
            raise refusal("bad-coupling", cause, advice, word=word, resonator=end, order=order)
    if ends[0] == ends[1]:
        cause = "the coupling {word} joins a node to itself"
        raise refusal("self-coupling", cause, "Leave it out: self-couplings are always allowed.", word=word)
    return index[ends[0]], index[ends[1]]
