"""Parts that can be bought: of finite Q, and of preferred values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice, permutations

import numpy as np

from synth.darlington.cascade.sections import parts, with_quantities
from synth.data.arrays import Array
from synth.ladders.arms import Branches

# E12 and E24 are older than the rule that gives E96, and depart from it.
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
SERIES = {
    "E12": tuple(10 * value for value in _E24[::2]),
    "E24": tuple(10 * value for value in _E24),
    "E96": tuple(round(100 * 10 ** (k / 96)) for k in range(96)),
}
_MAX_TRIALS = 250  # Of neighbouring values, for one ladder: each costs one response.


@dataclass(frozen=True)
class Stock:
    """The Q of inductors and capacitors at the frequency `q_at`, and the series of their values, if any."""

    inductor_q: float = math.inf
    capacitor_q: float = math.inf
    q_at: float = 1.0
    e_series: str | None = None

    @property
    def ideal(self) -> bool:
        """Whether the parts are lossless and of any value."""
        return self.inductor_q == self.capacitor_q == math.inf and self.e_series is None

    def lossy(self, branches: Branches) -> Branches:
        """The same ladder with loss."""
        angular = 2 * math.pi * self.q_at
        rates = {"L": angular / self.inductor_q, "C": angular / self.capacitor_q}
        lossy = (replace(part, dissipation=rates[part.kind]) for part in parts(branches))
        return tuple(with_quantities(branches, lossy))

    def rounded(self, branches: Branches, score: Callable[[Branches], float]) -> Branches:
        """The nearest preferred values or, if their `score` is negative, neighbours whose score is not."""
        if self.e_series is None:
            return branches
        series, exact = SERIES[self.e_series], parts(branches)

        def built(steps: Array) -> Branches:
            chosen = (replace(p, value=preferred(series, k)) for p, k in zip(exact, steps, strict=True))
            return tuple(with_quantities(branches, chosen))

        start = np.array([nearest(series, part.value) for part in exact])
        return built(_climb(start, list(_moves(branches)), lambda steps: score(built(steps))))


def preferred(series: tuple[int, ...], step: int) -> float:
    """The value that is `step` places above 1 in a series.

    >>> preferred(SERIES["E24"], nearest(SERIES["E24"], 4.56e-9))
    4.7e-09
    """
    decade, place = divmod(int(step), len(series))
    return float(f"{series[place]}e{decade - 2}")


def nearest(series: tuple[int, ...], value: float) -> int:
    """The step of the preferred value whose ratio to `value` is nearest to one."""
    guess = round(len(series) * math.log10(value))
    return min(range(guess - 1, guess + 2), key=lambda step: abs(math.log(preferred(series, step) / value)))


def _climb(start: Array, moves: list[Array], score: Callable[[Array], float]) -> Array:
    """Take each move that raises the score, until that reaches zero. If it never does, stay at the start."""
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
