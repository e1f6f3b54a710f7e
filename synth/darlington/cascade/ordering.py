"""The search for the order of the transmission zeros that gives the plainest circuit."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

from synth.darlington.cascade.norton import absorb
from synth.darlington.cascade.polynomials import MP, Characteristic, from_roots, mirrored
from synth.darlington.cascade.removal import (
    INFINITY,
    ORIGIN,
    Remainder,
    on_axis,
    remove_line,
    remove_pole,
    remove_section,
    remove_shifted,
)
from synth.darlington.cascade.sections import (
    Branch,
    Coupled,
    Part,
    Sections,
    Transformer,
    merged,
    parts,
    scaled,
)
from synth.data.arrays import Array

# The steps that a search may take to find:
_LADDER_STEPS = 2500  # any plain ladder;
_COUPLED_STEPS = 600  # fewer Brune sections, where there is none;
_RATIO_STEPS = 600  # a ladder without the transformer that the last one needed;
_NORTON_STEPS = 200  # one without the spare part that Norton's transformation left;
_SPREAD_STEPS = 40  # a smaller spread of values.
_SECTION_COST = 6  # A general section takes as long as this many other steps.
_Step = partial[tuple[Any, Remainder]]


def extract_sections(
    two_port: Characteristic,
    *,
    z0: tuple[float, ...] = (1.0, 1.0),
    angular: float = 1.0,
    tolerance: float = 1e-9,
) -> Sections:
    """The sections of a lossless two-port whose variable s is in units of `angular` rad/s.

    The order of the zeros is chosen for the fewest coupled inductors, then no transformer, then the fewest
    parts. A transformer or a Brune section that is within `tolerance` of a wire or a trap is taken as one.
    Given only one reference impedance, the far end is closed by the resistor that it needs.

    >>> butterworth = Characteristic.from_zeros([0, 0, 0], [], 1)
    >>> [(branch.arm, branch.element.value) for branch in extract_sections(butterworth)]
    [('series', 1.0), ('shunt', 2.0), ('series', 1.0)]
    """
    rest, lines = Remainder.of(two_port), []
    for _ in range(two_port.lines):
        line, rest = remove_line(rest)
        lines.append(line)
    search = _Search(rest, math.sqrt(z0[0] / z0[1]) if len(z0) == 2 else None, tolerance, bool(lines))
    sections = search.run(0, _LADDER_STEPS) or search.run(len(rest.squares) + 1, _COUPLED_STEPS)
    return scaled((*lines, *sections[0]), z0[0], angular)


def reactance_ladder(poles: Array, sign: int, z0: float) -> Sections:
    """Cauer's ladder of the lossless one-port S = sign · g(−s)/g(s), from the roots of g."""
    g = from_roots(poles)
    rest, branches = Remainder(g + mirrored(g) * sign, g - mirrored(g) * sign, 1, 0, len(poles), ()), []
    for _ in poles:
        branch, rest = remove_pole(rest, INFINITY)
        branches.append(branch)
    return scaled(merged([*branches[:-1], Branch("shunt", branches[-1].element)]), z0)


class _Rank(NamedTuple):
    """How plain a circuit is: the least is the best."""

    brune_sections: int
    transformer: bool
    parts: int
    spread: float


class _Search:
    """Depth first, with the likeliest step first, for a limited number of steps."""

    def __init__(self, whole: Remainder, port_ratio: float | None, tolerance: float, lines: bool) -> None:
        self.whole, self.port_ratio, self.tolerance, self.lines = whole, port_ratio, tolerance, lines
        self.best: tuple[Sections, _Rank] | None = None
        self.allowed = self.steps = 0

    def run(self, allowed: int, steps: int) -> Any:
        """The best circuit that has at most `allowed` Brune sections, and its rank; None if none is found."""
        self.allowed, self.steps = allowed, steps
        self.descend((), self.whole, 0)
        return self.best

    def descend(self, done: Sections, rest: Remainder, brune: int) -> None:
        if not (rest.squares or rest.at_origin or rest.at_infinity):
            self.finish(done, rest.ratio, brune)
            return
        for step in self.choices(done, rest, brune):
            if (self.steps <= 0 and (self.best or not self.allowed)) or brune > self.allowed:
                return
            self.steps -= _SECTION_COST if step.func is remove_section else 1
            taken, after = step()
            taken = taken if isinstance(taken, tuple) else (taken,)
            count = brune + sum(map(_is_brune, taken))
            if count <= self.allowed:
                self.descend(done + taken, after, count)

    def choices(self, done: Sections, rest: Remainder, brune: int) -> Iterator[_Step]:
        """Traps that are there already, traps after a partial removal, whole poles, then coupled sections."""
        squares = list(dict.fromkeys(rest.squares))
        reactances = {x: rest.reactance(x) for x in squares if on_axis(x)}
        ready = [x for x, value in reactances.items() if not self.tolerance < abs(value) < 1 / self.tolerance]
        yield from (partial(remove_section, rest, x, self.tolerance) for x in ready)
        yield from _shifts(rest, {x: value for x, value in reactances.items() if x not in ready})
        poles, arm = rest.poles(), getattr(done[-1], "arm", None) if done else None
        for end in sorted(poles, key=lambda end: poles[end][0] != arm):
            yield partial(remove_pole, rest, end)
        coupled = [x for x in squares if not on_axis(x)][:1]  # Their own order changes no sign.
        coupled += [x for x in reactances if x not in ready and brune < self.allowed]
        yield from (partial(remove_section, rest, x, self.tolerance) for x in coupled)

    def finish(self, done: Sections, ratio: float, brune: int) -> None:
        """Close a complete extraction, keep it if it is the best, and shorten the search if it is good."""
        sections, steps = self.closed(done, ratio)
        sections = merged(sections)
        levels = [abs(math.log(abs(part.value))) for part in parts(sections)]
        transformer = any(isinstance(x, Transformer) and x.ratio != -1 for x in sections)
        rank = _Rank(brune, transformer, len(levels), sum(level**2 for level in levels))
        if self.best is None or rank < self.best[1]:
            self.best, self.allowed = (sections, rank), brune
        if not brune:
            self.steps = min(self.steps, steps)

    def closed(self, done: Sections, ratio: float) -> tuple[Sections, int]:
        """The sections with what ends them, and the steps that are still worth taking."""
        if self.port_ratio is None:
            return (*done, Branch("shunt", Part("R", ratio**2))), _SPREAD_STEPS
        ratio *= self.port_ratio
        inverter = (Transformer(-1.0),) if ratio < 0 else ()
        if abs(abs(ratio) - 1) <= self.tolerance:
            return (*done, *inverter), _SPREAD_STEPS
        if self.lines:  # Kuroda's identities will change the ratio again.
            return (*done, Transformer(ratio)), 0
        if not inverter and (absorbed := absorb(done, ratio, self.tolerance)):
            return absorbed, _NORTON_STEPS
        # With no zero at the origin, every order leaves the ratio that the two-port has at DC.
        return (*done, Transformer(ratio)), _RATIO_STEPS if self.whole.at_origin else _SPREAD_STEPS


def _is_brune(section: Any) -> bool:
    return isinstance(section, Coupled) and section.name == "Brune"


def _shifts(rest: Remainder, reactances: dict[Any, Any]) -> Iterator[_Step]:
    """The partial removals that leave every element positive.

    Two zeros can be placed at once by an inductor and a capacitor, as in a ladder transformed from a
    low-pass. Of single ones the least goes first, which is Fujisawa's rule for a low-pass.
    """
    poles = rest.poles()

    def slope(arm: str, square: Any) -> Any:
        """The arm's immittance over s, at a zero: k∞ + k₀/s² must equal it."""
        return (reactances[square] if arm == "series" else -1 / reactances[square]) / MP.sqrt(-square)

    if len(poles) == 2 and poles[INFINITY][0] == poles[ORIGIN][0]:
        arm = poles[ORIGIN][0]
        for x, y in sorted(combinations(reactances, 2), key=lambda pair: abs(math.log(pair[0] * pair[1]))):
            low = (slope(arm, x) - slope(arm, y)) / (1 / x - 1 / y)
            residues = {INFINITY: slope(arm, x) - low / x, ORIGIN: low}
            if all(0 < residues[end] < poles[end][1] for end in poles):
                yield partial(remove_shifted, rest, arm, residues, (x, y))
    singles = [
        (slope(arm, x) * (x if end == ORIGIN else 1) / whole, end, x)
        for end, (arm, whole) in poles.items()
        for x in reactances
    ]
    for share, end, x in sorted(singles):
        if 0 < share < 1:
            yield partial(remove_shifted, rest, poles[end][0], {end: share * poles[end][1]}, (x,))
