"""The fitting methods side by side: condition number and error against order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen, spread
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.progress import Progress, silent
from synth.data.result import Result
from synth.data.sweep import Network, Sweep, as_sweep
from synth.rational.fitting import check_poles
from synth.rational.methods import METHODS, VALUES_ONLY, method_name
from synth.rational.order import MAX_RESTARTED_POLES, choose_order
from synth.rational.samples import Weights, prepare

_ORDERS = 10  # Enough to show a curve. Each takes a fit by every method.
_MOST_POINTS = 1001  # Longer sweeps are thinned, as over a hundred fits are made.


@dataclass(frozen=True, eq=False)
class MethodComparison(Result):
    """How each fitting method does on one sweep, at each of some orders. `compare_methods` gives it.

    Attributes
    ----------
    orders : tuple of int
        The numbers of poles that were tried.
    condition : mapping of str to ndarray
        By method, the condition number of the equations that gave the poles, at each order. Thiele and AAA
        solve no such equations, and have NaN.
    rms : mapping of str to ndarray
        By method, the weighted rms error of the stable model, at each order.
    notes : tuple of str
        Whether the sweep was thinned.
    ranking : tuple of str
        The methods by their least error at any order, the best first.

    Examples
    --------
    >>> f = np.linspace(0, 1, 20)
    >>> delay = Sweep(f, np.exp(-9j * f).reshape(-1, 1, 1))
    >>> found = compare_methods(delay, methods=["kalman", "vector"], order=3)
    >>> found.orders, found.ranking
    ((1, 2, 3), ('vector', 'kalman'))
    """

    orders: tuple[int, ...]
    condition: Mapping[str, Array] = field(repr=False)
    rms: Mapping[str, Array] = field(repr=False)
    notes: tuple[Finding, ...] = ()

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
    """Fit a sweep by several methods at up to ten orders, and compare their conditioning and their errors.

    The condition number is σ_max / σ_min of the linearised equations N − D H = 0. A long sweep is thinned.

    Parameters
    ----------
    sweep : Sweep or skrf.Network
        The data.
    methods : iterable of str, optional
        Names as for `fit`. By default, all that can use the data.
    order : int, optional
        The highest number of poles, by default the one that `fit` chooses. At most 100 are tried.
    weights : array_like or str, optional
        As for `fit`.
    derivatives : array_like, optional
        As for `fit`.
    progress : callable, optional
        Called with the number of fits done, and the number in all.

    Returns
    -------
    MethodComparison
        The condition number and the rms error for each method and order, and the ranking.

    Raises
    ------
    InputError
        If an argument is unusable, or a method cannot use the derivatives.

    References
    ----------
    D. Deschrijver and T. Dhaene, "Univariate Rational Macromodeling of High-Speed Passive Components: a
    Comparative Study".

    Examples
    --------
    >>> f = np.linspace(0, 1, 20)
    >>> sweep = Sweep(f, (1 / (2j * np.pi * f + 1)).reshape(-1, 1, 1))
    >>> compare_methods(sweep, methods=["power", "vector"], order=2).rms["power"].round(9)
    array([0., 0.])
    """
    data, names = (
        as_sweep(sweep, needs_phase=False),
        _names(methods, with_derivatives=derivatives is not None),
    )
    whole = prepare(data, weights, derivatives)
    check_poles(data, whole, order)
    samples = whole.thinned(_MOST_POINTS)
    top = order or len(choose_order(samples, "vector", None, silent).best.poles)
    orders = spread(max(min(top, MAX_RESTARTED_POLES), 1), _ORDERS) + 1
    condition, error = np.empty((2, len(names), len(orders)))
    for done, (row, column) in enumerate(np.ndindex(error.shape), 1):
        estimate = METHODS[names[row]](samples, int(orders[column]))
        condition[row, column], error[row, column] = estimate.condition(), estimate.complete(samples).rms
        progress(done, error.size)
    cause = "The comparison uses {used} of the {points} frequencies."
    thinned = Finding("comparison-thinned", cause, used=len(samples.s), points=len(whole.s))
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
        cause, advice = "the methods [{methods}] cannot be compared here", "Choose from {choices}."
        raise refusal("methods-not-comparable", cause, advice, methods=names, choices=usable)
    return names
