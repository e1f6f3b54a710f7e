"""The schematic of any network of two-terminal symbols.

Symbols in series or in parallel become banks. What is left is drawn as ladders, the longest first: one for a
ladder, and further short ones for its bridges. Nets of one name are joined, as on a CAD sheet.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any, Literal

import networkx as nx

from exporters.schematic.ladders import schematic_svg
from exporters.schematic.sheet import Sheet
from exporters.schematic.stages import Arm, Bank, Stage, Symbol

_GROUND = "0"
_PATHS = 200  # Of the paths to each far end, so many are compared. A lattice has a great many.
_ROW, _GAP = 860.0, 14.0  # Points: the width that short ladders may fill side by side, and the room between.
_SIZE = re.compile(r'\b(width|height)="([\d.]+)pt"')

_Element = Symbol | Bank


def network_svg(
    symbols: Sequence[tuple[str, str, Symbol]],
    ports: Sequence[str],
    names: Mapping[str, str],
    remarks: Sequence[Symbol] = (),
) -> str:
    """Symbols between nets, with ground as "0". The labels of any `remarks` are written beneath."""
    graph: Any = nx.empty_graph([_GROUND, *ports])
    for start, end, symbol in symbols:
        if start != end:
            _join(graph, start, end, symbol)
    kept = {_GROUND, *ports}
    if len(ports) == 1:  # Or the whole of a ladder would become one bank.
        kept |= set(list(nx.shortest_path(nx.restricted_view(graph, [_GROUND], []), ports[0]).values())[-1])
    while net := next((x for x in graph if graph.degree(x) == 2 and x not in kept), None):
        start, end = graph[net]
        both = _bank("series", _between(graph, start, net), _between(graph, net, end))
        graph.remove_node(net)
        _join(graph, start, end, both)
    pictures = list(_ladders(graph, ports, names))
    return _side_by_side([*pictures, *map(_remark, remarks)])


def _join(graph: Any, start: str, end: str, element: _Element) -> None:
    if graph.has_edge(start, end):
        element = _bank("parallel", _between(graph, start, end), element)
    graph.add_edge(start, end, element=element, start=start)


def _bank(joined: Literal["series", "parallel"], *members: _Element) -> Bank:
    return Bank(
        joined,
        [x for m in members for x in (m.members if isinstance(m, Bank) and m.joined == joined else [m])],
    )


def _between(graph: Any, start: str, end: str) -> _Element:
    """The element of an edge, as it is met from one end."""
    edge = graph[start][end]
    element: _Element = edge["element"]
    return element if edge["start"] == start else _turned(element)


def _turned(element: _Element) -> _Element:
    if isinstance(element, Symbol):
        return element
    return Bank(
        element.joined, list(map(_turned, element.members))[:: -1 if element.joined == "series" else 1]
    )


def _ladders(graph: Any, ports: Sequence[str], names: Mapping[str, str]) -> Iterator[str]:
    """Draw paths, with the branches from them to ground, until no edge is left."""
    above, drawn = nx.restricted_view(graph, [_GROUND], []), set()
    while start := next((x for x in [*ports, *graph] if x != _GROUND and graph.degree(x)), None):
        reached = list(nx.shortest_path(above, start))
        ends = [x for x in ports if x in reached[1:]] or reached[-1:]
        paths = (path for end in ends for path in islice(nx.all_simple_paths(above, start, end), _PATHS))
        path = max(paths, key=len) if ends != [start] else [start]
        stages: list[Stage] = []
        for net, following in pairwise([*path, ""]):
            others = set(above[net]) - {following}
            if stages and following and (others or net in drawn or net in ports):
                stages.append(Arm("series", Symbol("net", names.get(net, net))))
            for position, far in (("shunt", _GROUND), ("series", following)):
                if graph.has_edge(net, far):
                    stages.append(Arm(position, _between(graph, net, far)))  # type: ignore[arg-type]
                    graph.remove_edge(net, far)
        last = path[-1]
        is_closed = getattr(stages[-1], "position", "") == "shunt" and not graph.degree(last)
        is_named = len(path) > 1 and (last in ports or last in drawn or not is_closed)
        drawn |= set(path)
        yield schematic_svg(stages, (names.get(start, start), names.get(last, last) if is_named else None))


def _remark(symbol: Symbol) -> str:
    sheet = Sheet()
    sheet.terminal((0, 0), f"{symbol.label}    ", "right", dot=False, marked=symbol.marked)
    return sheet.svg()


def _side_by_side(pictures: Sequence[str]) -> str:
    """One picture that holds them all, in rows."""
    placed, x, y, right, bottom = [], 0.0, 0.0, 0.0, 0.0
    for picture in pictures:
        head, _, body = picture.partition(">")
        size = {name: float(points) for name, points in _SIZE.findall(head)}
        if x and x + size["width"] > _ROW:
            x, y = 0.0, bottom + _GAP
        plain = _SIZE.sub(r'\1="\2"', head)
        placed.append(f'{plain} x="{x:.1f}" y="{y:.1f}">{body}')
        right, bottom = max(right, x + size["width"]), max(bottom, y + size["height"])
        x += size["width"] + _GAP
    frame = f'width="{right:.1f}pt" height="{bottom:.1f}pt" viewBox="0 0 {right:.1f} {bottom:.1f}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{"".join(placed)}</svg>'
