"""Real parts: their Q, the E-series of their values, and the values that can be bought."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice, permutations

import numpy as np

from synth.darlington.cascade.sections import Arm, parts, with_quantities
from synth.data.arrays import Array
from synth.ladders.result import Branches, crystal_numbers

# E12 and E24 are older than the rule that gives E96, and depart from it.
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
E_SERIES = {
    "E12": tuple(10 * value for value in _E24[::2]),
    "E24": tuple(10 * value for value in _E24),
    "E96": tuple(round(100 * 10 ** (k / 96)) for k in range(96)),
}

SMALLEST = {"L": 1e-9, "C": 0.2e-12}  # Less than this is no more than a via's or a pad's own.
WIDEST_SPREAD = 1000.0  # Between the values of one kind. Beyond it, the largest's strays swamp the smallest.

_MAX_TRIALS = 250  # Of neighbouring E-series values, for one ladder: each costs one response.


@dataclass(frozen=True)
class Components:
    """The Q of inductors and capacitors at the frequency `q_at`, and the E-series of their values, if any."""

    inductor_q: float = math.inf
    capacitor_q: float = math.inf
    q_at: float = 1.0
    e_series: str | None = None

    @property
    def lossless(self) -> bool:
        """Whether every Q is infinite."""
        return self.inductor_q == self.capacitor_q == math.inf

    @property
    def ideal(self) -> bool:
        """Whether the parts are lossless and of any value."""
        return self.lossless and self.e_series is None

    def lossy(self, branches: Branches) -> Branches:
        """The same ladder with loss."""
        angular = 2 * math.pi * self.q_at
        rates = {"L": angular / self.inductor_q, "C": angular / self.capacitor_q}
        lossy = (replace(part, dissipation=rates[part.kind]) for part in parts(branches))
        return tuple(with_quantities(branches, lossy))

    def rounded(self, branches: Branches, score: Callable[[Branches], float]) -> Branches:
        """The nearest E-series values or, if their `score` is negative, neighbours whose score is not."""
        if self.e_series is None:
            return branches
        series, exact = E_SERIES[self.e_series], parts(branches)

        def built(steps: Array) -> Branches:
            chosen = (replace(p, value=_series_value(series, k)) for p, k in zip(exact, steps, strict=True))
            return tuple(with_quantities(branches, chosen))

        start = np.array([_nearest_step(series, part.value) for part in exact])
        return built(_climb(start, list(_moves(branches)), lambda steps: score(built(steps))))


@dataclass(frozen=True)
class BuildOptions:
    """The terminations, the parts and the kind of response.

    A `load` of None is free, and a `first` of None is series unless the load forbids it.
    """

    z0: float
    load: float | None
    first: Arm | None
    margin_in: str
    components: Components
    response: str

    @property
    def mismatch(self) -> float | None:
        """K where T is zero, and the ladder is a pair of wires."""
        return None if self.load is None else (self.load - self.z0) ** 2 / (4 * self.load * self.z0)


def ranges(branches: Branches) -> dict[str, tuple[float, float]]:
    """The least and the largest value of each kind of part that must be bought. A crystal's are not."""
    crystals = crystal_numbers(branches)
    values: dict[str, list[float]] = {}
    for part, crystal in zip(parts(branches), crystals, strict=True):
        if not crystal:
            values.setdefault(part.kind, []).append(part.value)
    return {kind: (min(each), max(each)) for kind, each in values.items()}


def excess(branches: Branches) -> float:
    """The factor by which a ladder's parts are beyond what can be bought; at most 1 if they are not."""
    return max(
        max(SMALLEST[kind] / least, most / least / WIDEST_SPREAD)
        for kind, (least, most) in ranges(branches).items()
    )


def series_values(name: str, low: float, high: float) -> Array:
    """The values of an E-series, from the one nearest `low` to the one nearest `high`."""
    series = E_SERIES[name]
    steps = range(_nearest_step(series, low), _nearest_step(series, high) + 1)
    return np.array([_series_value(series, step) for step in steps])


def _series_value(series: tuple[int, ...], step: int) -> float:
    """The value that is `step` places above 1 in a series.

    >>> _series_value(E_SERIES["E24"], _nearest_step(E_SERIES["E24"], 4.56e-9))
    4.7e-09
    """
    decade, place = divmod(int(step), len(series))
    return float(f"{series[place]}e{decade - 2}")


def _nearest_step(series: tuple[int, ...], value: float) -> int:
    """The step of the series whose ratio to `value` is nearest to one."""
    guess = round(len(series) * math.log10(value))
    return min(
        range(guess - 1, guess + 2), key=lambda step: abs(math.log(_series_value(series, step) / value))
    )


def _climb(start: Array, moves: list[Array], score: Callable[[Array], float]) -> Array:
    """Hill climbing: take each move that raises the score, until that is zero; or else stay put."""
    steps, best, idle = start, score(start), 0
    for move in islice(cycle(moves), _MAX_TRIALS):
        if best >= 0 or idle == len(moves):
            break
        found, idle = score(steps + move), idle + 1
        if found > best:
            steps, best, idle = steps + move, found, 0
    return steps if best >= 0 else start


def _moves(branches: Branches) -> Iterator[Array]:
    """One part a step up or down; or one up and another of its arm down, which keeps a resonator in tune."""
    unit, first = np.eye(len(parts(branches)), dtype=int), 0
    for branch in branches:
        own = unit[first : first + len(parts(branch))]
        first += len(own)
        yield from (*own, *-own)
        yield from (up - down for up, down in permutations(own, 2))
