"""Ladders that have exactly the same response, and the choice among them of the one that people build.

- Between two like coupling parts, a resonator's impedance level is free, by Norton's transformation. People
  build such a filter with equal coils, so the inner ones are tied to those at the ends.
- The traps of a low-pass or a high-pass can change places. Filter tables put those nearest the passband in
  the middle, and the farthest at port 1.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from synth.data.arrays import Array
from synth.ladders.arms import DIRECT, INVERSE, Arms, Place, Term

_ALIKE = 0.04  # Traps whose frequencies differ by less than this share are tuned alike.
_MOST_ORDERS = 720  # Of the traps: all those of six.


def level_ties(arms: Arms) -> Array:
    """For each part, a row over the parts' ln v that is zero at the usual impedance level, or else empty."""
    rows = np.zeros((len(arms.places),) * 2)
    lone = [arm[0].index(max(arm[0])) if len(arm) == 1 and not all(arm[0]) else None for arm in arms.terms]
    for first in (0, 1):
        for side in (DIRECT, INVERSE):  # A coupling capacitor and a shunt coil are on the same side.
            coupled = [
                arms.places.index(Place(k, j, side))
                for k in range(first, len(arms), 2)
                if len(arms.terms[k]) > 1 and {*lone[max(k - 1, 0) : k], *lone[k + 1 : k + 2]} == {side}
                for j, term in enumerate(arms.terms[k])
                if term[side] and not all(term)
            ]
            for inner in coupled[1:-1]:
                rows[inner, [coupled[0], inner, coupled[-1]]] = -0.5, 1, -0.5
    return rows


def trap_ties(arms: Arms) -> Array:
    """The same for each trap that is tuned almost as an earlier one: a row that is zero if they are alike.

    Two traps can change places, so parting them changes the response only to second order. A fit's errors are
    of first order, and would be boundless.
    """
    rows = np.zeros((len(arms.places),) * 2)
    firsts = [k for k, (a, b) in enumerate(pairwise(arms.places)) if a[:2] == b[:2]]
    ranked = sorted(zip(np.log(arms.traps).tolist(), firsts, strict=True))
    for (low, a), (high, b) in pairwise(ranked):
        if high - low < _ALIKE:
            rows[b, [a, a + 1, b, b + 1]] = -0.5, -0.5, 0.5, 0.5
    return rows


def trap_orders(arms: Arms) -> list[Arms]:
    """The ladders of positive parts that have these traps in any order, the one of the tables first.

    Only the main part of each arm between the traps is changed, so where those arms have parasitics the
    response is nearly the same. The list is empty unless each arm is one term.
    """
    if any(len(arm) > 1 for arm in arms.terms):
        return []
    return [x for side in (DIRECT, INVERSE) for first in (0, 1) for x in _orders(arms, side, first)]


def _orders(arms: Arms, side: int, first: int) -> Iterator[Arms]:
    """Those of the traps in every other arm from the `first`, where each arm's main part is on one `side`."""
    terms, power = [arm[0] for arm in arms.terms], 1 if side == DIRECT else -1
    if not all(term[side] for term in terms):
        return
    # In the low-pass variable, which is 1/s for a high-pass, an arm is g s / (1 + t s²).
    sizes = [term[side] ** power for term in terms]
    squares = [(term.direct * term.inverse) ** power if all(term) else 0.0 for term in terms]
    movable = range(first or 2, len(terms) - 1, 2)
    if (
        len(movable) < 2
        or max(squares[k] for k in movable) <= max(squares[1 - first :: 2])
        or max(squares) >= 1
    ):
        return
    seen, queue = {tuple(squares): sizes}, [tuple(squares)]
    for order in queue:
        for k in movable[:-1]:
            swapped = (*order[:k], order[k + 2], order[k + 1], order[k], *order[k + 3 :])
            if swapped not in seen and len(seen) < _MOST_ORDERS:
                old = seen[order]
                seen[swapped] = [
                    *old[: k - 1],
                    *_swapped(old[k - 1 : k + 4], order[k], order[k + 2]),
                    *old[k + 4 :],
                ]
                queue.append(swapped)
    table = table_order(sorted(squares[k] for k in movable))
    for order in sorted(seen, key=lambda x: sum(abs(x[k] - t) for k, t in zip(movable, table, strict=True))):
        if min(seen[order]) > 0:
            pairs = [(g**power, t and (t / g) ** power) for g, t in zip(seen[order], order, strict=True)]
            yield Arms(arms.series_first, tuple((Term(*pair[::power]),) for pair in pairs))


def table_order(traps: list[float]) -> list[float]:
    """Traps that are given from the farthest to the nearest, in the order of the filter tables.

    >>> table_order([4, 3, 2, 1])
    [4, 2, 1, 3]
    """
    return traps[::2] + traps[1::2][::-1]


def _swapped(sizes: list[float], near: float, far: float) -> list[float]:
    """The g of five arms after the traps in the second and the fourth, whose t are given, change places.

    The middle arm's natural frequency, its residues at both ends, and the response at DC and at infinity
    stay.
    """
    before, left, middle, right, after = sizes
    total = near / left + far / right + middle
    natural = total / (1 / left + 1 / right)
    new_left = (left + right) / (1 + right / left * ((natural - near) / (natural - far)) ** 2)
    new_right = left + right - new_left
    new_total = natural * (1 / new_left + 1 / new_right)

    def shift(old: float, new: float) -> float:
        return old - old**2 / total - new + new**2 / new_total

    return [
        before + shift(near / left, far / new_left),
        new_left,
        new_total - far / new_left - near / new_right,
        new_right,
        after + shift(far / right, near / new_right),
    ]
