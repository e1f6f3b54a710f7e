"""From the explanations of a sweep to a parts list: each value with its error and its Q, and the strays.

A value's error has three parts: the noise and any misfit, the other explanations that remain plausible, and
the strays and mismatch that may be there without showing.
"""

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import real_rows
from synth.estimation.model import LEAST_NOISE
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.port_extension import TERMS
from synth.refining.faults import Explanation, Ranking, inseparable, value_errors
from synth.refining.model import on_board
from synth.refining.parts import STRAYS, Kind
from synth.refining.result import FittedPart

_SURE = 3.0  # Standard errors by which a value must clear its tolerance, or a stray must clear zero.
# Any board has strays, and some cannot be seen, such as a pad across a capacitor. So unless the data are a
# simulator's, the errors allow for this share of their usual spread.
_HIDDEN = 0.3
_MOST_DOUBT = 0.08  # Such strays excuse no more of a value. Beyond that, their linear model does not hold.


def combinations(best: Explanation) -> list[dict[str, float]]:
    """What the sweep cannot separate, as the relative change of each part in each combination."""
    schematic = best.linear.schematic
    changes = (schematic.mixing[:, list(x)] @ list(x.values()) for x in inseparable(best.linear))
    return [{x.name: float(y) for x, y in zip(schematic.values, row, strict=True) if y} for row in changes]


def parts_list(found: Ranking, undetermined: set[str]) -> tuple[FittedPart, ...]:
    """Each part once, the most surely wrong first and the fixed ones last."""
    best = found[0][0]
    schematic, unmodelled, qs = best.linear.schematic, _unmodelled(best), _qualities(best)
    sizes = schematic.fitted(best.fit.x)
    errors = abs(sizes) * np.hypot(value_errors(found), abs(schematic.mixing) @ unmodelled)
    beyond, doubt = abs(best.fit.x[: schematic.count]) - 2 * schematic.usual, unmodelled.clip(0, _MOST_DOUBT)
    is_sure = beyond > _SURE * np.hypot(best.posterior.errors[: schematic.count], unmodelled)
    # A last entry serves the fixed values, whose owner is −1.
    is_sure, is_chosen = np.c_[[is_sure, best.wrong & (beyond > 2 * doubt)] & ~schematic.is_loss, [False] * 2]
    determined = np.array([value.name not in undetermined for value in schematic.values])
    wrong = is_chosen[schematic.owner] | (is_sure[schematic.owner] & determined)
    suspicion = np.r_[best.linear.suspicion(doubt) * ~schematic.is_loss, -1][schematic.owner]
    parts: dict[str, FittedPart] = {}
    for k in np.lexsort((-suspicion, ~wrong)).tolist():
        (name, kind, nominal, *_), fixed = schematic.values[k], bool(schematic.owner[k] < 0)
        numbers = float(sizes[k]), float(errors[k]), *qs.get(k, (np.inf, np.inf))
        flags = bool(wrong[k]), bool(determined[k]) and not fixed, fixed
        parts.setdefault(name, FittedPart(name, kind, nominal, *numbers, *flags))
    return tuple(parts.values())


def _unmodelled(best: Explanation) -> Array:
    """What strays and mismatch that are too small to have been fitted add to each unknown's error."""
    fit, count = best.fit, len(best.wrong)
    if fit.model.parts.strays:
        return np.zeros(count)
    board = on_board(fit)
    (own, ports), (spreads, port_spreads) = map(
        board.model.split, (real_rows(board.model(board.x)[1]()), board.model.table[1])
    )
    # Each kind's level, and the couplings: a factor on a stray of nothing changes nothing.
    first = len(fit.model.parts.table.T)
    live = first + np.flatnonzero(own[first:].any(axis=1))
    groups = {"strays": Nuisance(own[live], spreads[live])} if len(live) else {}
    if board.model.mismatched:
        groups["mismatch"] = Nuisance(np.concatenate(ports[:, TERMS:]), port_spreads[:, TERMS:].ravel())
    if not groups:
        return np.zeros(count)
    least = _HIDDEN * (fit.rms > LEAST_NOISE)
    allowance = Allowance.of(best.posterior, groups, lambda _: best.posterior.variance, least)
    return np.sqrt((allowance.errors[:count] ** 2 - best.posterior.errors[:count] ** 2).clip(0))


def _amounts(best: Explanation) -> tuple[Array, Array]:
    """Each imperfection, and its standard error."""
    amounts, slopes = best.fit.model.parts.amounts(best.fit.x)
    slopes = slopes.toarray()
    covariance = best.posterior.covariance[: len(slopes), : len(slopes)]
    return amounts, np.sqrt((covariance @ slopes * slopes).sum(axis=0).clip(0))


def _qualities(best: Explanation) -> dict[int, tuple[float, float]]:
    """Q and its error, by each part's place. The error is infinite where the loss may as well be none."""
    return {
        place: (float(1 / loss), float(error / loss**2) if loss > 2 * error else np.inf)
        for (kind, place, _), loss, error in zip(
            best.fit.model.parts.imperfections, *_amounts(best), strict=True
        )
        if loss > 0 and kind not in STRAYS
    }


def sure_strays(best: Explanation) -> dict[Kind, float]:
    """Of each kind of stray, the median size of those that the sweep surely shows."""
    found: dict[Kind, list[float]] = {}
    for each, amount, error in zip(best.fit.model.parts.imperfections, *_amounts(best), strict=True):
        if each.kind in STRAYS and abs(amount) > _SURE * error:
            found.setdefault(each.kind, []).append(abs(amount))
    return {kind: float(np.median(sizes)) for kind, sizes in found.items()}
