"""The methods side by side: condition number and error against order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen, spread
from synth.data.errors import InputError
from synth.data.progress import Progress, silent
from synth.data.result import Result
from synth.data.sweep import Network, Sweep, as_sweep
from synth.rational.fitting import check_poles
from synth.rational.methods import METHODS, VALUES_ONLY, method_name
from synth.rational.order import MAX_COLD_POLES, choose_order
from synth.rational.samples import prepare
from synth.rational.weights import Weights

_ORDERS = 10
_MOST_POINTS = 1001  # Longer sweeps are thinned, as over a hundred fits are made.


@dataclass(frozen=True, eq=False)
class MethodComparison(Result):
    """For each method, by name, an array with one value for each of the `orders`.

    `condition` is the condition number of the equations that gave the poles; Thiele and AAA solve no such
    system, and have NaN. `rms` is the weighted error of the stable model.
    """

    orders: tuple[int, ...]
    condition: Mapping[str, Array] = field(repr=False)
    rms: Mapping[str, Array] = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def ranking(self) -> tuple[str, ...]:
        """The methods, by their least error at any order, the best first."""
        return tuple(sorted(self.rms, key=lambda method: self.rms[method].min()))


def compare_methods(
    sweep: Sweep | Network,
    *,
    methods: Iterable[str] | None = None,
    order: int | None = None,
    weights: Weights = None,
    derivatives: ArrayLike | None = None,
    progress: Progress = silent,
) -> MethodComparison:
    """Fit a sweep by each of the `methods`, or by all, at up to ten orders from 1 to `order`.

    The highest order is by default the one that `fit` chooses, and is at most 100. The condition number is
    σ_max / σ_min of the linearised equations N − D H = 0. `weights` and `derivatives` are as for `fit`.

    >>> f = np.linspace(0, 1, 20)
    >>> sweep = Sweep(f, (1 / (2j * np.pi * f + 1)).reshape(-1, 1, 1))
    >>> compare_methods(sweep, methods=["power", "vector"], order=2).rms["power"].round(9)
    array([0., 0.])
    """
    data, names = as_sweep(sweep), _names(methods, with_derivatives=derivatives is not None)
    whole = prepare(data, weights, derivatives)
    check_poles(data, whole, order)
    samples = whole.thinned(_MOST_POINTS)
    top = order or len(choose_order(samples, "vector", None, silent).poles)
    orders = spread(max(min(top, MAX_COLD_POLES), 1), _ORDERS) + 1
    condition, error = np.empty((2, len(names), len(orders)))
    for done, (row, column) in enumerate(np.ndindex(error.shape), 1):
        estimate = METHODS[names[row]](samples, int(orders[column]))
        condition[row, column], error[row, column] = estimate.condition(), estimate.complete(samples).rms
        progress(done, error.size)
    thinned = f"The comparison uses {len(samples.s)} of the {len(whole.s)} frequencies."
    return MethodComparison(
        tuple(orders.tolist()),
        dict(zip(names, frozen(condition), strict=True)),
        dict(zip(names, frozen(error), strict=True)),
        (thinned,) if len(samples.s) < len(whole.s) else (),
    )


def _names(methods: Iterable[str] | None, *, with_derivatives: bool) -> list[str]:
    usable = [name for name in METHODS if not (with_derivatives and name in VALUES_ONLY)]
    if methods is None:
        return usable
    names = list(dict.fromkeys(map(method_name, [methods] if isinstance(methods, str) else methods)))
    if not names or not set(names) <= set(usable):
        raise InputError(f"the methods {names} cannot be compared here", f"Choose from {', '.join(usable)}.")
    return names
