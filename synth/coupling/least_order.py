"""The search for the fewest resonators that meet a mask, and for what a mask needs that cannot be met.

`approximation` finds the best response once it is told how many roots lie in each region of the mask. Here
the filter grows root by root, and at each order that may meet the mask, single roots are moved between the
regions while that gains margin. More resonators also lose more, so with a finite Q the margin has a peak.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, permutations, product
from typing import Any

import numpy as np

from synth.coupling.approximation import Approximation, Characteristic, Layout, Problem
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.mask import Mask, Requirement

MOST_RESONATORS = 24  # Built filters stop near 20.
_PAST_PEAK = 3  # Orders without a gain that end the search. Two bands may gain only at every second order.
_STRIDE = 4  # The most orders in one step.
_WITHIN_REACH_DB = 12  # An order that misses by more is not worth rearranging while the next one gains.
_THIN_DB = 1.5  # With less margin, a built filter can hardly be tuned to the mask.
_WORTH_A_ZERO_DB = 0.5  # A zero that gains less is not worth its cross coupling.
_GAIN_DB = 0.01
_SAFE_DB = 0.002  # The least margin that counts as met. It covers the error in finding each lobe's peak.
_Q_STEP = 10 ** (1 / 48)  # The Q that a mask needs is found to 5 %.
_HIGHEST_Q = 1e9


def problem_of(mask: Mask, return_loss: float, unloaded_q: float, guard: float) -> Problem:
    """A mask as a problem, with each band wider by `guard` hertz at both ends.

    The filter is a band-stop if the mask passes on both sides of all its stopbands, or passes to 0 Hz or to
    infinity. Otherwise it is a band-pass.
    """
    if not mask.passes or not mask.stops:
        cause = "the mask has no {kind}band, so the filter's order and bandwidth cannot be found from it"
        advice = "Add one, or give {arg.order}, {arg.f0} and {arg.bw}."
        raise refusal("incomplete-mask", cause, advice, kind="stop" if mask.passes else "pass")
    for kept, stopped in product(mask.passes, mask.stops):
        if (gap := max(kept.low, stopped.low) - min(kept.high, stopped.high)) <= 2 * guard:
            cause = "{first} and {second} leave no transition band"
            cause += " once {guard:Hz} is allowed for drift" if gap > 0 else ""
            advice = "Move them apart, or lower {arg.guard}." if gap > 0 else "Leave a gap between them."
            raise refusal("no-transition", cause, advice, first=str(kept), second=str(stopped), guard=guard)
    bands = sorted(widened(mask, guard).bands, key=lambda band: band.low)
    endless = {band.kind for band in bands if band.low == 0 or band.high == math.inf}
    band_stop = "pass" in endless or bands[0].kind == bands[-1].kind == "pass"
    if band_stop and "stop" in endless:
        cause = "the mask is that of a low-pass or a high-pass filter, which has no coupling matrix"
        advice = "Use {function.ladder}, or give the passband two edges other than 0 and inf."
        cure = Call("ladder", pass_bands=[x[1:] for x in mask.passes], stop_bands=[x[1:] for x in mask.stops])
        raise refusal("not-a-band-pass-mask", cause, advice, cure)
    inner = [band for band in bands if (band.kind == "stop") == band_stop]
    low, high = inner[0].low, max(band.high for band in inner)
    transition = min(b.low - a.high for a, b in pairwise(bands) if a.kind != b.kind)
    matched = [Requirement("return loss", x.low, x.high, return_loss) for x in bands if x.kind == "pass"]
    requirements = tuple(sorted([*bands, *matched], key=lambda band: band.low))
    band = Band(math.sqrt(low * high), max(high - low, transition / 10))
    return Problem(requirements, band_stop, band, unloaded_q)


def widened(mask: Mask, guard: float) -> Mask:
    """The mask that a filter must meet if it is to keep this one while it drifts by `guard` hertz."""
    return Mask(tuple(x._replace(low=max(x.low - guard, 0), high=x.high + guard) for x in mask.bands))


@dataclass(eq=False)
class Search:
    """The best responses for a `problem`. `most_zeros` gives the outer roots that each order may have."""

    problem: Problem
    most_zeros: Callable[[int], int]
    _solved: dict[Layout, Approximation] = field(default_factory=dict)
    _best: dict[int, Approximation] = field(default_factory=dict)

    @property
    def lowest_order(self) -> int:
        """One resonator for each inner region."""
        return sum(region.inner for region in self.problem.regions)

    def with_q(self, unloaded_q: float) -> "Search":
        """The same search with another Q."""
        return Search(replace(self.problem, unloaded_q=unloaded_q), self.most_zeros)

    def least(self) -> Approximation:
        """The best response of the least order that meets the mask; if none does, the closest."""
        order = peak = last = self.lowest_order
        while not meets(found := self._grown(order)) and order < MOST_RESONATORS:
            if found.margin > self._best[peak].margin + _GAIN_DB:
                peak = order
            elif order - peak >= _PAST_PEAK and math.isfinite(self.problem.unloaded_q):
                break
            # Far from the mask, skip the orders that the last gain says cannot reach it.
            gain = (found.margin - self._best[last].margin) / max(order - last, 1)
            stride = int(np.clip(-found.margin / gain, 1, _STRIDE)) if gain > _GAIN_DB else 1
            last, order = order, min(order + stride, MOST_RESONATORS)
        if not meets(found):  # The peak may lie among the orders that were skipped.
            near = range(max(peak - _STRIDE + 1, self.lowest_order), min(peak + _STRIDE, MOST_RESONATORS + 1))
            order = max([*near, order], key=lambda size: self._grown(size).margin)
        while order > self.lowest_order and meets(self.of_order(order)) and meets(self.of_order(order - 1)):
            order -= 1
        return self.of_order(order)

    def of_order(self, order: int) -> Approximation:
        """The best response of one order."""
        found, most = self._grown(order), self.most_zeros(order)
        if order + 1 in self._best:  # Some layouts are two moves away, but one root from the order above.
            layouts = self._without_root([self._best[order + 1].layout], True)
            if sum(self._best[order + 1].layout) - order - 1 > most:
                layouts = self._without_root(layouts, False)
            found = self._best_of([found.layout, *layouts])
        self._best[order] = self._climbed(found, most)
        return self._best[order]

    def with_fewer_zeros(self, found: Approximation) -> Iterator[Approximation]:
        """The best responses of the same order with one outer root less each, while they meet the mask."""
        while count := len(found.function.angles):
            found = self._climbed(self._best_of(self._without_root([found.layout], False)), count - 1)
            if not meets(found):
                return
            yield found

    def _places(self, inner: bool) -> list[int]:
        return [k for k, region in enumerate(self.problem.regions) if region.inner == inner]

    def _grown(self, order: int) -> Approximation:
        """A good response of some order, and the best if that order may meet the mask."""
        if order not in self._best:
            found = self._best_of([self._layout(order)])
            near = found.margin > -_WITHIN_REACH_DB
            self._best[order] = self._climbed(found, self.most_zeros(order)) if near else found
        return self._best[order]

    def _layout(self, order: int) -> Layout:
        """That of the order below, with one more inner root, and one more outer root if it may have it."""
        if order in self._best:
            return self._best[order].layout
        if order == self.lowest_order:
            return tuple(int(region.inner) for region in self.problem.regions)
        layout = self._with_root(self._layout(order - 1), True)
        return self._with_root(layout, False) if sum(layout) - order < self.most_zeros(order) else layout

    def _with_root(self, layout: Layout, inner: bool) -> Layout:
        choices = [_changed(layout, None, k) for k in self._places(inner)]
        return self._best_of(choices).layout if len(choices) > 1 else choices[0]

    def _without_root(self, layouts: list[Layout], inner: bool) -> list[Layout]:
        """Each inner region keeps at least one root."""
        return [_changed(x, k, None) for x in layouts for k in self._places(inner) if x[k] > inner]

    def _climbed(self, found: Approximation, most_zeros: int) -> Approximation:
        """Move, add or remove one root at a time, while the margin grows."""
        inner, outer = self._places(True), self._places(False)
        while True:
            layout = found.layout
            moves: list[tuple[int | None, int | None]] = [
                x for x in permutations(inner, 2) if layout[x[0]] > 1
            ]
            moves += [x for x in permutations(outer, 2) if layout[x[0]]]
            # A root beyond the outermost inner band can leave for infinity by itself.
            moves += [(k, None) for k in outer if layout[k] and inner[0] < k < inner[-1]]
            moves += [(None, k) for k in outer if len(found.function.angles) < most_zeros]
            better = self._best_of([layout, *(_changed(layout, *move) for move in moves)])
            if better.margin <= found.margin + _GAIN_DB:
                return found
            found = better

    def _best_of(self, layouts: Iterable[Layout]) -> Approximation:
        found = []
        for layout in layouts:
            if layout not in self._solved:
                self._solved[layout] = self.problem.solve(layout)
            found.append(self._solved[layout])
        return max(found, key=lambda each: each.margin)


def _changed(layout: Layout, less: int | None, more: int | None) -> Layout:
    return tuple(count - (k == less) + (k == more) for k, count in enumerate(layout))


def meets(found: Approximation) -> bool:
    """Whether a response keeps every limit."""
    return found.margin >= _SAFE_DB


def best_response(
    search: Search, order: int | None, *, keep_zeros: bool
) -> tuple[Characteristic, Band, list[Finding]]:
    """The response with the most margin, of the least order or of a given one; its band; and any notes."""
    if order is not None and not search.lowest_order <= order <= MOST_RESONATORS:
        cause = "the order is {order}, but a design from this mask must be of order {least} to {most}"
        values: dict[str, Any] = {"least": search.lowest_order, "most": MOST_RESONATORS, "order": order}
        raise refusal("bad-order", cause, "Leave out {arg.order}.", Call(order=None), **values)
    found = search.least() if order is None else search.of_order(order)
    if not meets(found):
        raise _what_it_needs(search, order)
    simpler, notes = [] if keep_zeros else list(search.with_fewer_zeros(found)), []
    chosen = [x for x in (found, *simpler) if x.margin > found.margin - _WORTH_A_ZERO_DB][-1]
    if order is None:
        cause = "Order {order} is the lowest that was found to meet the mask."
        notes.append(Finding("least-order", cause, order=len(chosen.function.inner)))
        notes += _thin_margin_notes(search, chosen) if chosen.margin < _THIN_DB else []
        notes += _pass_reject_notes(search, chosen) if len(search.problem.regions) == 2 else []
    if simpler and simpler[-1] is not chosen:
        count, lost = len(simpler[-1].function.angles), chosen.margin - simpler[-1].margin
        cause = "With {count:#reflection zero} " if search.problem.band_stop else "With {count:#zero} "
        cause += "this order still meets the mask, with {lost:.1f} dB less margin."
        advice = "For fewer cross couplings, use {cure}."
        notes.append(Finding("fewer-zeros", cause, advice, Call(max_zeros=count), count=count, lost=lost))
    return *_in_own_band(search.problem, chosen), notes


def _thin_margin_notes(search: Search, found: Approximation) -> list[Finding]:
    order = len(found.function.inner) + 1
    cause = "The margin is thin, so a built filter will be hard to tune to the mask."
    if order > MOST_RESONATORS or (gained := search.of_order(order).margin - found.margin) < _THIN_DB:
        return [Finding("thin-margin", cause, "One more resonator gains little with this unloaded Q.")]
    advice = "With {cure} the rejection gains {gained:.0f} dB."
    return [Finding("thin-margin", cause, advice, Call(order=order), gained=gained)]


def _pass_reject_notes(search: Search, found: Approximation) -> list[Finding]:
    """A mask that rejects on one side alone may need fewer resonators if each makes a zero."""
    order = len((cavities := Search(search.problem, lambda size: size).least()).function.inner)
    if not meets(cavities) or order >= len(found.function.inner):
        return []
    cause = (
        "Order {order} meets the mask as a pass-reject filter, which has a source-load coupling and little "
        "rejection far from the band."
    )
    cure = Call(order=order, max_zeros=order, topology=None)
    return [Finding("pass-reject", cause, "For that, use {cure}.", cure, order=order)]


def _in_own_band(problem: Problem, found: Approximation) -> tuple[Characteristic, Band]:
    """The response normalised to its own band, whose edges keep the limit of the inner bands without loss.

    Another centre frequency changes the response a little, so it is found again.
    """
    function = found.function
    level = min(problem.inner_limit, problem.least_inside(function))
    inner = [region for region in problem.regions if region.inner]
    edges = []
    for start, end in ((function.inner.min(), inner[0].lowest), (function.inner.max(), inner[-1].highest)):
        lowpass = np.linspace(start, end, 4000)
        beyond = np.flatnonzero(function.log_size(lowpass) < level)
        edges.append(lowpass[beyond[0]] if len(beyond) else end)
    low, high = problem.band.frequency(edges).tolist()
    own = replace(problem, band=_rounded_band(low, high))

    def carried(lowpass: Array) -> Array:
        return own.lowpass(problem.band.frequency(lowpass))

    shape = Characteristic(0.0, carried(function.inner), np.arctan(carried(function.outer)))
    gain = problem.least_inside(function) - own.least_inside(shape)
    again = own.solve(found.layout, replace(shape, log_gain=gain))
    kept = meets(again) and again.margin > found.margin - _WORTH_A_ZERO_DB / 2
    return (again.function, own.band) if kept else (function, problem.band)


def _rounded_band(low: float, high: float) -> Band:
    """The band between two edges, with its centre and width rounded to a thousandth of the width or finer."""
    digits = 3 - math.floor(math.log10(high - low))
    return Band(round(math.sqrt(low * high), digits), round(high - low, digits))


def _what_it_needs(search: Search, order: int | None) -> InputError:
    """The refusal of a mask that cannot be met, with the order or the Q that would meet it."""
    if order is not None and meets(free := search.least()):
        needed = len(free.function.inner)
        code = "order-too-low" if needed > order else "order-too-high"
        cause, advice = "no filter of order {order} meets the mask", "It needs order {needed}: use {cure}."
        return refusal(code, cause, advice, Call(order=needed), order=order, needed=needed)
    given = search.problem.unloaded_q
    lossless = search.with_q(math.inf) if math.isfinite(given) else search
    if not meets(ideal := lossless.least()):
        return _too_steep(lossless)
    # More resonators than a lossless filter needs can widen the band, and so lower the Q that is needed.
    quality, best = math.inf, len(ideal.function.inner)
    for size in range(best, MOST_RESONATORS + 1):
        if size - best > search.lowest_order:
            break
        if (least := _least_q(search.problem, lossless.of_order(size))) < quality:
            quality, best = least, size
    while not meets(met := search.with_q(quality).least()):
        if quality > _HIGHEST_Q:
            return _too_steep(lossless)
        quality = _rounded_up(quality * _Q_STEP)
    cause = "no filter meets the mask with an unloaded Q of {given:,.10g}"
    advice = "It needs a Q of about {needed_q:,.10g}, at order {needed}. Raise the Q, or relax the mask."
    cure = Call(unloaded_q=quality) if order is None else Call(unloaded_q=quality, order=None)
    return refusal(
        "q-too-low", cause, advice, cure, given=given, needed_q=quality, needed=len(met.function.inner)
    )


def _too_steep(lossless: Search) -> InputError:
    """The refusal of a mask that no Q helps. More zeros might."""
    zeros, cause = lossless.most_zeros(MOST_RESONATORS), "the mask needs more than {most} resonators"
    cause += " with {zeros:#zero}, even without loss"
    freer = Search(lossless.problem, lambda order: max(order - 2, 0))
    if zeros < MOST_RESONATORS - 2 and meets(found := freer.least()):
        order, count = len(found.function.inner), len(found.function.angles)
        advice = "Without loss it needs order {order} with {count:#zero}. Allow those, or relax the mask."
        cure = Call(max_zeros=count, topology="folded", order=None)
        values: dict[str, Any] = {"most": MOST_RESONATORS, "zeros": zeros, "order": order, "count": count}
        return refusal("mask-too-steep", cause, advice, cure, **values)
    advice = "Widen the transition bands, or ask for less rejection."
    return refusal("mask-too-steep", cause, advice, most=MOST_RESONATORS, zeros=zeros)


def _least_q(problem: Problem, ideal: Approximation) -> float:
    """The least unloaded Q with which a layout meets the mask, by bisection above the problem's own."""
    low, high, start = problem.unloaded_q, _HIGHEST_Q, ideal.function
    while high > low * _Q_STEP:
        middle = math.sqrt(low * high)
        if meets(found := replace(problem, unloaded_q=middle).solve(ideal.layout, start)):
            high, start = middle, found.function
        else:
            low = middle
    return _rounded_up(high)


def _rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
