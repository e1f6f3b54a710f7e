"""Choosing among circuits that are fitted to the same samples: each part must lower χ² enough to be kept."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Finding
from synth.estimation.cables import CabledFit
from synth.estimation.model import Fit
from synth.estimation.noise import QUIETEST

EXACT = 1e-9  # An rms error that ends a search, whatever the noise.
HOPELESS = 0.2  # An rms error that no further part mends.
PRICE = (
    18.0  # The χ² that a part must earn. Among dozens of trials, noise gives so much in few of 1,000 sweeps.
)
DOUBTFUL = 4 * PRICE  # A part's removal is worth a try if it is foreseen to cost less.
SLIGHT = 1e-3  # A model's error below this rms is below any calibration's, and counts as if it were this.

_SHARE = 0.25  # Of the power of a model's error, a part must take away this share.
_LARGEST_ERROR = 0.05  # The relative standard error that passes: the tolerance of an E24 part.
_BY_CHANCE = 1.4  # A false alarm costs a whole search, so the test for noise is eased by this factor.
_MOVES = 24  # The most changes that are made to one circuit.

_F = TypeVar("_F", bound=CabledFit[Any])


def climbed(fit: _F, neighbours: Callable[[_F], Iterable[_F]]) -> _F:
    """The fit after it has moved to the first of its `neighbours` that is better, for as long as one is."""
    for _ in range(_MOVES):
        better = next((trial for trial in neighbours(fit) if is_better(trial, fit)), None)
        if better is None:
            break
        fit = better
    return fit


def best_of(fits: Iterable[_F]) -> _F:
    """The best of some fits, or the first of those that are alike."""
    return reduce(lambda best, fit: fit if is_better(fit, best) else best, fits)


def is_settled(fit: CabledFit[Any]) -> bool:
    """Whether no other circuit could do better by enough to matter."""
    misfit = fit.misfit
    return misfit.excess <= _BY_CHANCE * misfit.chance or (misfit.mostly_model_error and fit.rms < SLIGHT)


def is_better(fit: CabledFit[Any], other: CabledFit[Any], margin: float = 1.0) -> bool:
    """Whether a fit has the lower χ² of two by some margin, after each has paid for its parts."""
    nearer = min(fit, other, key=lambda x: x.squares)
    if nearer.squares == np.inf:
        return False
    first, second = (x.cost(resolution(nearer)) + PRICE * x.size for x in (fit, other))
    return bool(first < second - margin)


def resolution(fit: CabledFit[Any]) -> float:
    """The variance by which a change of χ² is judged. Any part at all takes up some of a model's error."""
    misfit = fit.misfit
    excess = 0.0 if misfit.at_noise else max(misfit.excess, SLIGHT * misfit.mostly_model_error)
    return max(fit.white, _SHARE / PRICE * misfit.count * excess**2, QUIETEST**2)


def shows(fit: CabledFit[Any], unknowns: Array) -> bool:
    """Whether the data show some unknowns, given by index: whether χ² rises beyond chance without them."""
    x = fit.x.copy()
    x[unknowns] = 0
    rise = Fit(fit.model, x).squares - fit.squares
    return rise > (PRICE + 2 * len(unknowns)) * max(fit.white, EXACT**2)


def decided_check(errors: Mapping[str, float]) -> Check:
    """The check that the data decide some parts, given each one's relative standard error by its name."""
    advice = NO_ADVICE
    if names := [name for name, error in errors.items() if not error <= _LARGEST_ERROR]:
        cause = "The data do not determine {parts}."
        advice = Finding("parts-undetermined", cause, "Sweep a wider span, or reduce the noise.", parts=names)
    largest = float(np.max([*errors.values()]))
    return Check("values decided", largest, _LARGEST_ERROR, "largest relative error", advice)
