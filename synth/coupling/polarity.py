"""The fewest couplings that must be built negative.

Turning a resonator round changes the signs of all its couplings, so only the sign of each loop is fixed. One
negative coupling that two loops share can do the work of two.
"""

from functools import lru_cache, reduce
from operator import xor

import networkx as nx

from synth.coupling.topology import Pair

_MOST_LOOPS = 12  # The table has an entry for each pattern of the loops' signs.


def fewest_negative(couplings: tuple[Pair, ...], negative: tuple[Pair, ...]) -> tuple[Pair, ...]:
    """The smallest set of couplings that gives every loop the sign that `negative` gives it.

    >>> fewest_negative(((1, 2), (1, 3), (1, 4), (2, 3), (3, 4)), ((1, 2), (1, 4)))
    ((1, 3),)
    """
    if len(negative) < 2 or len(_loops(couplings)) > _MOST_LOOPS:
        return negative
    pattern = reduce(xor, (_loops_through(pair, couplings) for pair in negative))
    return min(negative, _smallest_sets(couplings)[pattern], key=len)


@lru_cache(maxsize=16)
def _loops(couplings: tuple[Pair, ...]) -> list[set[frozenset[int]]]:
    cycles = nx.cycle_basis(nx.Graph(couplings))
    return [set(map(frozenset, nx.utils.pairwise(cycle, cyclic=True))) for cycle in cycles]


def _loops_through(pair: Pair, couplings: tuple[Pair, ...]) -> int:
    """One bit for each loop."""
    return sum(1 << bit for bit, loop in enumerate(_loops(couplings)) if frozenset(pair) in loop)


@lru_cache(maxsize=16)
def _smallest_sets(couplings: tuple[Pair, ...]) -> dict[int, tuple[Pair, ...]]:
    """For each pattern of negative loops, a smallest set of couplings that makes it."""
    best: dict[int, tuple[Pair, ...]] = {0: ()}
    for pair in couplings:
        bits = _loops_through(pair, couplings)
        for pattern, chosen in list(best.items()):
            longer = (*chosen, pair)
            best[pattern ^ bits] = min(best.get(pattern ^ bits, longer), longer, key=len)
    return best
