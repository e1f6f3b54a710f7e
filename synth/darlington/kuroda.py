"""Kuroda's identities, which move stubs through unit elements, and the choice of where each stub stands.

In Richards' variable a shorted stub of impedance Z is an inductor Z, and an open one a capacitor 1/Z.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from scipy.optimize import brentq

from synth.darlington.cascade.sections import (
    Branch,
    Line,
    Part,
    Sections,
    Transformer,
    absorb_transformer,
    merged,
    quantities,
    scaled,
    separated,
)

_BEAM = 200  # The beam search keeps so many partial arrangements, which bounds its time.
_WHOLE = 1e-9  # A share of a stub this near none or all is not a stub of its own.


class _Chain(NamedTuple):
    """Sections, followed by an ideal transformer of some ratio."""

    sections: Any
    ratio: float = 1.0


def exchanged(line: Line, stub: Branch) -> tuple[Branch, Line, float]:
    """The stub, the line and the transformer's ratio that equal a line followed by a stub.

    >>> exchanged(Line(1.0), Branch("series", Part("L", 1.0)))
    (Branch(arm='shunt', element=Part(kind='C', value=0.5, dissipation=0.0)), Line(impedance=2.0), 1.0)
    """
    z, part = line.impedance, stub.element
    assert isinstance(part, Part)
    match stub.arm, part.kind:
        case "series", "L":
            return Branch("shunt", Part("C", part.value / (z * (z + part.value)))), Line(z + part.value), 1.0
        case "shunt", "C":
            n = 1 + z * part.value
            return Branch("series", Part("L", z * z * part.value / n)), Line(z / n), 1.0
        case "shunt", "L":
            n = 1 + z / part.value
            return Branch("shunt", Part("L", n * part.value)), Line(n * z), n
    n = 1 + 1 / (z * part.value)
    return Branch("series", Part("C", n * part.value)), Line(z / n), 1 / n


def arranged(sections: Sections, z0: float, tolerance: float) -> Sections:
    """The equivalent circuit that is easiest to build.

    That is one with no transformer further than `tolerance` from a wire, then the fewest stubs in series,
    then impedances nearest `z0`.
    """
    candidates = [_absorbed(chain, tolerance) for chain in _interleavings(_lines_first(_chain(sections)), z0)]
    best = min(candidates, key=lambda x: (abs(x.ratio) != 1, *_cost(x.sections, z0)))
    return merged(best.sections) + ((Transformer(best.ratio),) if best.ratio != 1 else ())


def with_shunt_stubs(
    sections: Sections, z0: tuple[float, float], tolerance: float
) -> tuple[Sections, int, int]:
    """The circuit with the fewest series stubs, and how many matched lines that took at each port."""
    chain = _chain(sections)
    stubs = sum(map(_is_stub, chain.sections))

    def padded(before: int, after: int) -> tuple[Sections, int, int]:
        lines = [Line(z0[0])] * before, [Line(z0[1] * chain.ratio**2)] * after
        return (
            arranged((*lines[0], *chain.sections, *lines[1], Transformer(chain.ratio)), z0[0], tolerance),
            before,
            after,
        )

    best = padded(0, 0)
    for total in range(1, stubs + 1):
        if not series_stubs(best[0]):
            break
        found = min((padded(k, total - k) for k in range(total + 1)), key=lambda x: _cost(x[0], z0[0]))
        best = found if series_stubs(found[0]) < series_stubs(best[0]) else best
    return best


def series_stubs(sections: Sections) -> int:
    """The number of stubs in series, which microstrip cannot make."""
    return sum(len(quantities(x)) for x in sections if isinstance(x, Branch) and x.arm == "series")


def impedances(sections: Sections) -> list[float]:
    """The characteristic impedance of each line and stub, in order."""
    found = quantities(tuple(section for section in sections if not isinstance(section, Transformer)))
    return [x if not isinstance(x, Part) else 1 / x.value if x.kind == "C" else x.value for x in found]


def _chain(sections: Sections) -> _Chain:
    if sections and isinstance(sections[-1], Transformer):
        return _Chain(separated(sections[:-1]), sections[-1].ratio)
    return _Chain(separated(sections))


def _cost(sections: Sections, z0: float) -> tuple[int, int, float]:
    levels = impedances(sections)
    return series_stubs(sections), len(levels), sum(math.log(z / z0) ** 2 for z in levels)


def _is_stub(section: Any) -> bool:
    return isinstance(section, Branch) and isinstance(section.element, Part)


def _pulled(chain: _Chain, index: int) -> _Chain:
    """The chain with the stub at an index moved forward through all the lines next to it."""
    sections, ratio = chain
    while index and isinstance(sections[index - 1], Line):
        stub, line, n = exchanged(*sections[index - 1 : index + 1])
        sections = (*sections[: index - 1], stub, line, *scaled(sections[index + 1 :], n * n))
        index, ratio = index - 1, ratio * n
    return _Chain(sections, ratio)


def _lines_first(chain: _Chain) -> _Chain:
    """The equivalent with the lines in front: every stub is moved towards the far port."""
    mirror = _Chain(chain.sections[::-1])
    for index, section in enumerate(mirror.sections):
        mirror = _pulled(mirror, index) if _is_stub(section) else mirror
    return _Chain(scaled(mirror.sections[::-1], mirror.ratio**-2), chain.ratio / mirror.ratio)


def _interleavings(chain: _Chain, z0: float) -> list[_Chain]:
    """The best orders of lines and stubs. Each place keeps its line, or takes the next stub.

    What follows a place depends only on how many lines are before it and on the ratio so far, so one
    order is kept for each of those.
    """
    chains = [chain]
    for place in range(len(chain.sections)):
        options = [option for x in chains for option in _options(x, place)]
        best: dict[tuple[int, float], _Chain] = {}
        for option in sorted(options, key=lambda x: _cost(x.sections[: place + 1], z0)):
            lines = sum(isinstance(section, Line) for section in option.sections[: place + 1])
            best.setdefault((lines, round(math.log(abs(option.ratio)), 9)), option)
        chains = list(best.values())[:_BEAM]
    return chains


def _options(chain: _Chain, place: int) -> Iterator[_Chain]:
    """The chain as it is, and with its next stub moved forward to a place."""
    yield chain
    following = (k for k in range(place, len(chain.sections)) if not isinstance(chain.sections[k], Line))
    if (index := next(following, place)) > place and _is_stub(chain.sections[index]):
        tail = _pulled(_Chain(chain.sections[place:], chain.ratio), index - place)
        yield _Chain(chain.sections[:place] + tail.sections, tail.ratio)


def _absorbed(chain: _Chain, tolerance: float) -> _Chain:
    """The chain without its transformer, if that is negligible or Kuroda or Norton can absorb it."""
    sign = math.copysign(1, chain.ratio)
    if abs(chain.ratio - sign) <= tolerance:
        return _Chain(chain.sections, sign)
    for index, section in enumerate(chain.sections):
        if _is_stub(section) and (section.arm, section.element.kind) in (("shunt", "L"), ("series", "C")):

            def excess(share: float, index: int = index) -> float:
                return math.log(abs(_split(chain, index, share).ratio))

            if excess(_WHOLE) * excess(1 - _WHOLE) < 0:
                return _Chain(_split(chain, index, brentq(excess, _WHOLE, 1 - _WHOLE)).sections, sign)
    joined = absorb_transformer(chain.sections, abs(chain.ratio), tolerance)
    return _Chain(joined, sign) if joined else chain


def _split(chain: _Chain, index: int, share: float) -> _Chain:
    """A shunt inductor or a series capacitor as two, of which one is pulled through the lines before it."""
    stub = chain.sections[index]
    two = (Branch(stub.arm, replace(stub.element, value=stub.element.value / x)) for x in (share, 1 - share))
    return _pulled(_Chain((*chain.sections[:index], *two, *chain.sections[index + 1 :]), chain.ratio), index)
