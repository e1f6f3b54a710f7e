"""A cascade's element values fitted to a sweep by least squares, with or without loss.

The unknowns are the logarithm of each value's change, so that no value changes its sign, followed by the
dissipations ω/Q over a typical ω. The residual, the noise and the errors come from `synth.estimation`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from synth.darlington.cascade.response import AbcdProduct, Points
from synth.darlington.cascade.sections import Part, Sections, quantities, with_quantities
from synth.data.arrays import Array
from synth.estimation.model import Derivatives, Fit, Model
from synth.estimation.port_extension import TERMS
from synth.estimation.samples import Grid

Loss = Literal["fixed", "common", "each"]

_STEP = 1e-4  # Of the central differences. ABCD matrices are at most quadratic in a part, so they are exact.
_MOST_CHANGE = 12.0  # Of a value's logarithm. It keeps a part that the data do not need from overflowing.
_ROUNDING = 1e-14  # The rms error at which the fit stops. Exact data give a cascade to about this.
_TOLERANCE = 1e-3  # The least relative gain of a step. Many circuits are tried, so a wrong one must end soon.
_DAMPING = 1e-6  # The synthesis starts the fit close to the answer, where Gauss-Newton steps are best.


@dataclass(frozen=True, eq=False)
class Refined:
    """A cascade after its `fit` to the data."""

    fit: "Fit[CascadeModel]" = field(repr=False)

    @cached_property
    def sections(self) -> Sections:
        """The circuit with its fitted values."""
        model = self.fit.model
        return with_quantities(model.sections, iter(model.quantities(model.split(self.fit.x)[0])))

    @property
    def rms(self) -> float:
        """The complex rms error in S; infinite if the circuit has no response."""
        return self.fit.rms

    @cached_property
    def uncertainty(self) -> Array:
        """The relative standard error of each of the sections' `quantities`."""
        count = len(quantities(self.sections))
        if not count or self.rms == np.inf:
            return np.full(count, np.inf)
        with np.errstate(all="ignore"):
            return self.fit.posterior().errors[:count]


def refine(
    sections: Sections,
    points: Points,
    s: Array,
    z0: Sequence[float] | Array,
    *,
    loss: Loss = "fixed",
    iterations: int = 60,
) -> Refined:
    """The same circuit, with the values that best give the S-parameters `s`.

    Dissipation is held "fixed", or it is fitted: one value "common" to the inductors and one to the
    capacitors, or one for "each" part.
    """
    model = CascadeModel(sections, points, Grid.whole(points.frequency, s), z0, loss)
    start, lower, upper = model.start_and_bounds()
    fit = Fit(model, start).refined(
        lower=lower,
        upper=upper,
        floor=_ROUNDING,
        tolerance=_TOLERANCE,
        max_iterations=iterations,
        damping=_DAMPING,
    )
    return Refined(fit)


class CascadeModel(Model):
    """Sections whose values, and perhaps losses, are unknown. The reference planes are their own ports."""

    samples: Grid
    extended = False

    def __init__(
        self,
        sections: Sections,
        points: Points,
        samples: Grid,
        z0: Sequence[float] | Array,
        loss: Loss,
        angular: float = 0.0,
    ) -> None:
        self.sections, self.points, self.samples, self.z0 = sections, points, samples, z0
        self._start, self._angular = quantities(sections), angular or float(np.median(abs(points.s)))
        self._owners = [k for k, section in enumerate(sections) for _ in quantities(section)]
        kinds = np.array([getattr(quantity, "kind", "") for quantity in self._start], str)
        windings = [pair.primary for section in sections for pair in getattr(section, "windings", ())]
        # Perfectly coupled windings have no loss: a resistor on one would need a transformer of its own.
        kinds[[any(quantity is x for x in windings) for quantity in self._start]] = ""
        by_kind = [np.flatnonzero(kinds == kind) for kind in "LC" if kind in kinds]
        singly = [np.array([k]) for group in by_kind for k in group]
        self.loss_groups = {"fixed": [], "common": by_kind, "each": singly}[loss]

    def start_and_bounds(self) -> Array:
        """Three rows: the unknowns of the sections as they were given, the least values, and the largest."""
        rates = np.array([getattr(quantity, "dissipation", 0.0) for quantity in self._start])
        values = [(0, -_MOST_CHANGE, _MOST_CHANGE)] * len(self._start)
        losses = [(rates[group].mean() / self._angular, 0, 1) for group in self.loss_groups]
        extensions = [(0, -np.inf, np.inf)] * (self.extended * self.samples.ports * TERMS)
        return np.array([*values, *losses, *extensions], float).reshape(-1, 3).T

    def quantities(self, x: Array) -> list[Part | float]:
        """The sections' `quantities`, for the circuit's own unknowns."""
        present = [_times(q, float(np.exp(change))) for q, change in zip(self._start, x, strict=False)]
        for group, rate in zip(self.loss_groups, x[len(present) :] * self._angular, strict=True):
            for k in group:
                present[k] = dissipating(present[k], float(rate))
        return present

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        present = self.quantities(x)
        product = AbcdProduct(with_quantities(self.sections, iter(present)), self.points, self.z0)

        def derivative(k: int, varied: Callable[[float], Part | float]) -> Array:
            owner = self._owners[k]
            before, after = present[self._owners.index(owner) : k], present[k + 1 :]
            plus, minus = (
                with_quantities(self.sections[owner], iter([*before, varied(step), *after]))
                for step in (_STEP, -_STEP)
            )
            return self.samples.pick(product.change(owner, plus, minus)) / (2 * _STEP)

        def by_value(k: int) -> Array:
            return derivative(k, lambda step: _times(present[k], 1 + step))

        def by_loss(k: int) -> Array:
            rate = getattr(present[k], "dissipation", 0.0)
            return derivative(k, lambda step: dissipating(present[k], rate + step * self._angular))

        def derivatives(gains: Array, out: Array) -> None:
            losses = (sum(map(by_loss, group)) for group in self.loss_groups)
            np.multiply(np.array([*map(by_value, range(len(present))), *losses]), gains, out=out)

        return self.samples.pick(product.s), derivatives


def dissipating(quantity: Part | float, rate: float) -> Part | float:
    """A part with the dissipation ω/Q = `rate`. A ratio or a line stays as it is."""
    return replace(quantity, dissipation=rate) if isinstance(quantity, Part) else quantity


def _times(quantity: Part | float, factor: float) -> Part | float:
    if isinstance(quantity, Part):
        return replace(quantity, value=quantity.value * factor)
    return quantity * factor
