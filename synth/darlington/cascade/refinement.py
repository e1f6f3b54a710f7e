"""Element values adjusted to a sweep by least squares, with or without loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from synth.darlington.cascade.response import Points, Product
from synth.darlington.cascade.sections import Part, Sections, quantities, with_quantities
from synth.data.arrays import Array, rms
from synth.estimation.least_squares import least_squares
from synth.estimation.posterior import Posterior

Loss = Literal["fixed", "common", "each"]
_STEP = 1e-4  # Chain matrices are at most quadratic in each value, so central differences are exact.
_REACH = 12.0  # The most that the logarithm of a value may move.
_EXACT = 1e-14  # An rms error that is all rounding.


@dataclass(frozen=True, eq=False)
class Refined:
    """Sections, their `rms` error in S, and the relative standard error of each of their `quantities`."""

    sections: Sections
    rms: float
    uncertainty: Array = field(repr=False)


def refine(
    sections: Sections,
    points: Points,
    s: Array,
    z0: Sequence[float] | Array,
    *,
    loss: Loss = "fixed",
    iterations: int = 60,
) -> Refined:
    """The same circuit, with the values that best give the S-parameters `s`. Values keep their signs.

    Dissipation is held as it is, or fitted: one value "common" to the inductors and one to the
    capacitors, or one for "each" part.
    """
    model = _Model(sections, loss, float(np.median(abs(points.s))))

    def problem(x: Array) -> tuple[Array, Callable[[], Array]]:
        present = model.quantities(x)
        product = Product(with_quantities(sections, iter(present)), points, z0)
        return _along_sweep(product.s - s), lambda: model.jacobian(present, product)

    count, losses = len(model.start), model.start_losses()
    found = least_squares(
        problem,
        np.r_[np.zeros(count), losses],
        lower=np.r_[np.full(count, -_REACH), np.zeros(len(losses))],
        upper=np.r_[np.full(count, _REACH), np.ones(len(losses))],
        tolerance=1e-3,
        target=_EXACT**2 * s.size,
        max_iterations=iterations,
        damping=1e-6,
    )
    if not np.isfinite(found.cost):
        return Refined(sections, np.inf, np.full(count, np.inf))
    errors = Posterior.of(found).errors[:count] if count else np.zeros(0)
    return Refined(with_quantities(sections, iter(model.quantities(found.x))), rms(found.residual), errors)


class _Model:
    """The parameters: the logarithm of each value's change, then dissipations over a typical frequency."""

    def __init__(self, sections: Sections, loss: Loss, angular: float) -> None:
        self.sections, self.angular, self.start = sections, angular, quantities(sections)
        self.owners = [k for k, section in enumerate(sections) for _ in quantities(section)]
        kinds = np.array([getattr(quantity, "kind", "") for quantity in self.start])
        by_kind = [np.flatnonzero(kinds == kind) for kind in "LC" if kind in kinds]
        singly = [np.array([k]) for group in by_kind for k in group]
        self.groups = {"fixed": [], "common": by_kind, "each": singly}[loss]

    def start_losses(self) -> Array:
        rates = np.array([getattr(quantity, "dissipation", 0.0) for quantity in self.start])
        return np.array([rates[group].mean() / self.angular for group in self.groups])

    def quantities(self, x: Array) -> list[Part | float]:
        present = [_moved(q, float(np.exp(change))) for q, change in zip(self.start, x, strict=False)]
        for group, rate in zip(self.groups, x[len(present) :] * self.angular, strict=True):
            for k in group:
                present[k] = _dissipating(present[k], float(rate))
        return present

    def jacobian(self, present: list[Part | float], product: Product) -> Array:
        def slope(k: int, varied: Callable[[float], Part | float]) -> Array:
            owner = self.owners[k]
            first = self.owners.index(owner)
            plus, minus = (
                with_quantities(
                    self.sections[owner], iter([*present[first:k], varied(step), *present[k + 1 :]])
                )
                for step in (_STEP, -_STEP)
            )
            return _along_sweep(product.change(owner, plus, minus)) / (2 * _STEP)

        def by_value(k: int) -> Array:
            return slope(k, lambda step: _moved(present[k], 1 + step))

        def by_loss(k: int) -> Array:
            rate = getattr(present[k], "dissipation", 0.0)
            return slope(k, lambda step: _dissipating(present[k], rate + step * self.angular))

        columns = [*map(by_value, range(len(present))), *(sum(map(by_loss, group)) for group in self.groups)]
        return np.moveaxis(np.array(columns), 0, -1)


def _moved(quantity: Part | float, factor: float) -> Part | float:
    return (
        replace(quantity, value=quantity.value * factor) if isinstance(quantity, Part) else quantity * factor
    )


def _dissipating(quantity: Part | float, rate: float) -> Part | float:
    return replace(quantity, dissipation=rate) if isinstance(quantity, Part) else quantity


def _along_sweep(s: Array) -> Array:
    return s.reshape(len(s), -1).T
