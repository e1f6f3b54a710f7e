"""A fit as a parts list in SI units, with errors that allow for its equivalents, and as a circuit."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from synth.darlington.cascade.sections import Branch, Group, Part
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.data.wording import format_quantity
from synth.estimation.choice import PRICE, is_better, shows
from synth.estimation.least_squares import Penalty
from synth.estimation.noise import QUIETEST
from synth.estimation.posterior import Posterior, mark_undetermined
from synth.estimation.weighting import with_samples
from synth.ladders.arms import Arms
from synth.ladders.changes import Changes
from synth.ladders.equivalents import level_ties, trap_orders
from synth.ladders.model import HELD, POSSIBLE, ArmsFit
from synth.ladders.result import Branches, FeedLine, LadderPart, Stray, parts_list
from synth.ladders.starts import Shape

_MAIN, _PARASITIC = 0.3, 0.1  # The least share in its arm of a main part, and the largest of a parasitic.
_PAD = 0.2  # An end arm with a smaller immittance at the edges reflects less than −20 dB there.
_AS_GOOD = 1.1  # Another order of the traps may raise the rms error by this factor.
_SURE = 3.0  # A self-resonance is listed if it is so many standard errors from none.
_NEGLIGIBLE = 1e-3  # A resistor that gives less than this share of its part's loss is left out.
_NOTICEABLE = 0.02  # Equivalents whose main values differ by less are the same ladder to a user.


def as_built(fit: ArmsFit) -> ArmsFit:
    """The fit with its traps in the order of the filter tables, if that is as good."""
    orders = trap_orders(fit.arms)
    if not orders or (orders[0].places == fit.arms.places and np.allclose(orders[0].traps, fit.arms.traps)):
        return fit
    usual = fit.changed(orders[0]).fitted()
    worse = is_better(fit, usual, margin=PRICE) or usual.plain.rms > _AS_GOOD * fit.plain.rms
    return fit if worse else usual


@dataclass(frozen=True, eq=False)
class FittedParts:
    """The parts of a `fit` to a filter of some `shape`, where port 1 has the impedance `z0`."""

    fit: ArmsFit
    shape: Shape
    z0: float

    def listed(self, q_at: float) -> tuple[LadderPart, ...]:
        """The parts list, with each Q at a frequency in hertz."""
        model, own = self.fit.model, self.fit.own
        law, errors = (
            (q_at / self.shape.centre) ** -own.laws[model.coil],
            model.unknowns(self._changes.known.errors),
        )
        listed = []
        for k, part in enumerate(parts_list(self.ideal, q_at)):
            loss, resonates = (
                float(self._losses[k] * law[k]),
                model.strays and own.strays[k] > _SURE * errors.strays[k],
            )
            found = replace(
                part,
                arm=part.arm - self.pads[0],
                q=1 / loss if loss else math.inf,
                uncertainty=float(self._wide_errors[k] * part.value),
                precision=float(self._errors[k] * part.value),
                q_uncertainty=float(errors.losses[k] * law[k]) / loss**2 if loss else math.inf,
                self_resonance=self.shape.centre / math.sqrt(own.strays[k]) if resonates else None,
                parasitic=bool(self._shares[k] < _PARASITIC),
            )
            listed.append(found)
        return tuple(listed)

    @cached_property
    def _errors(self) -> Array:
        """Each value's relative standard error if the filter is this circuit, so that the rest is noise.

        It is infinite where a misfit of this size, being no noise, could move the value anywhere.
        """
        errors, misled = (
            self._conditional(self.fit.prior(HELD), x) for x in (self.fit.white, self.fit.variance)
        )
        return np.where(np.isfinite(mark_undetermined(misled)), errors, np.inf)

    def _conditional(self, prior: Penalty, variance: float) -> Array:
        """The errors with the strays and the feed lines held. For exact data, so are the cables."""
        fit, index = self.fit, self.fit.model.unknowns(np.arange(len(self.fit.x)))
        free = np.full(len(fit.x), fit.rms > QUIETEST)
        free[np.r_[index.values, index.losses]] = True
        free[np.r_[index.strays, index.feed_levels, index.feed_lengths]] = False
        known = Posterior(fit.x[free], fit.residual, fit.slopes[free], variance, prior.over(free, fit.x))
        return known.errors[: fit.model.count]

    @cached_property
    def pads(self) -> tuple[bool, bool]:
        """Whether the arm at each port is only a pad or a lead, and no part of the filter."""
        arms = self.fit.arms
        if len(arms) < 3 or self.fit.rms <= QUIETEST:
            return False, False
        near, far = (
            len(arm) == 1
            and not arm[0].inverse
            and (
                self.shape.kind == "highpass"
                or arm[0].direct * self.shape.edges[-1] < _PAD * self.shape.centre
            )
            for arm in (arms.terms[0], arms.terms[-1])
        )
        return near, far

    @property
    def order(self) -> int:
        """The number of arms, less the pads."""
        return len(self.fit.arms) - sum(self.pads)

    @property
    def main(self) -> Array:
        """Which parts shape the band's edges, so that the data must decide them."""
        return self._shares >= _MAIN

    @cached_property
    def _shares(self) -> Array:
        """How much each part moves its arm at the band's edges, over the most that any does. A pad's is 0."""
        model = self.fit.model
        edges = replace(model.samples, frequency=np.array(self.shape.edges), emphasis=None)
        sizes = abs(with_samples(self.fit, edges).model.state(self.fit.x).by_value)
        largest = np.array([sizes[model.arm == arm].max(axis=0) for arm in model.arm])
        in_pad = (model.arm == 0) & self.pads[0] | (model.arm == model.arm[-1]) & self.pads[1]
        return np.asarray((sizes / largest).max(axis=1) * ~in_pad)

    @cached_property
    def ideal(self) -> Branches:
        """The ladder without its losses."""
        return self.fit.arms.branches(iter(self._parts(self.fit.arms)))

    @cached_property
    def branches(self) -> Branches:
        """The ladder with its strays, and with a resistor in series with each part and one across it.

        Their 1/Q is a/u + b u. That is fitted to the part's own law, most closely where its loss shows most.
        """
        fit, model, angular = self.fit, self.fit.model, 2 * math.pi * self.shape.centre
        u, strays = model.samples.position, fit.own.strays.tolist() or [0.0] * (model.count + 4)
        by_value = model.unknowns(fit.slopes).values.view(complex).reshape(model.count, -1, len(u))
        weights = np.linalg.norm(by_value / model.samples.scale, axis=1)
        laws = self._losses[:, None] * model.state(fit.x).law
        elements: list[Part | Group] = []
        for part, weight, law, stray in zip(self._parts(fit.arms), weights, laws, strays, strict=False):
            shares = nnls(np.c_[weight / u, weight * u], weight * law)[0]
            falling, rising = (shares * (shares > _NEGLIGIBLE * shares.sum())).tolist()
            size, coil = angular * part.value, part.kind == "L"
            members = [replace(part, dissipation=falling * angular)]
            members += [Part("R", size / rising if coil else rising / size)] if rising else []
            members += [Stray("C" if coil else "L", stray / size / angular)] if stray > QUIETEST else []
            elements.append(
                Group("parallel" if coil else "series", tuple(members)) if members[1:] else members[0]
            )
        pad, lead = (Stray("C", 1 / (angular * self.z0)), Stray("L", self.z0 / angular))
        ends = [
            [Branch("shunt" if unit is pad else "series", replace(unit, value=size * unit.value))]
            * (size > QUIETEST)
            for unit, size in zip((pad, lead, lead, pad), strays[-4:], strict=True)
        ]
        return *ends[0], *ends[1], *fit.arms.branches(iter(elements)), *ends[2], *ends[3]

    @property
    def feed_lines(self) -> tuple[FeedLine, ...]:
        """Those of the two ports, or none."""
        own, levels = self.fit.own, self.z0 * np.array([1, self.fit.model.load])
        delays = own.feed_lengths / (2 * math.pi * self.shape.centre)
        return tuple(
            map(FeedLine, (levels[: len(delays)] * np.exp(own.feed_levels)).tolist(), delays.tolist())
        )

    def equivalence_notes(self) -> Iterator[Finding]:
        """What the sweep cannot determine, since other ladders have the same response, or nearly."""
        arms, main = self.fit.arms, self._shares >= _PARASITIC
        names = np.array([part.name for part in parts_list(self.ideal, 1.0)])
        undecided = names[main & (self._wide_errors > np.maximum(2 * self._errors, _NOTICEABLE))].tolist()
        kept = [place for place, is_main in zip(arms.places, main, strict=True) if is_main]
        sizes = set(Counter(place.arm for place in kept).values())
        traps = sum(count == 2 for count in Counter(place[:2] for place in kept).values())
        # An inner arm without a trap lets a neighbouring trap change between a series and a shunt arm.
        if self.shape.kind in ("lowpass", "highpass") and 0 < 2 * traps < self.order - 1:
            yield Finding(
                "trap-arm-undetermined",
                "A ladder with a trap in a shunt arm in place of a series arm, or the reverse, can have "
                "exactly this response with other values. The standard errors do not cover that.",
                "If the traps are not where your schematic has them, fit that with {function.refine}.",
            )
        if undecided and self._others:
            other = parts_list(self._others[0].branches(iter(self._parts(self._others[0]))), 1.0)
            yield Finding(
                "equivalent-ladders",
                "The traps can be placed in another sequence with exactly the same response, so the sweep "
                "does not determine {parts}. The standard errors cover {count:#other sequence}. "
                "One has {values}.",
                parts=undecided,
                count=len(self._others),
                values=[
                    f"{x.name} {format_quantity(x.value, 'H' if x.kind == 'L' else 'F', 3)}" for x in other
                ],
            )
        elif undecided and self._is_coupled:
            yield Finding(
                "equivalent-ladders",
                "The impedance level of a coupled resonator has almost no effect on S, so the sweep does not "
                "determine {parts}. The inner resonators are given the level of the end ones, as is usual.",
                parts=undecided,
            )
        else:
            if undecided:
                cause = "Parasitics too small to detect could bias {parts}. The standard errors allow for it."
                yield Finding("strays-may-hide", cause, parts=undecided)
            if not trap_orders(arms) and (len(sizes) > 1 or max(sizes) > 2):
                text = "Other ladders may have exactly this response, so the parts built may differ."
                yield Finding("equivalent-ladders", text)

    @cached_property
    def _changes(self) -> Changes:
        return Changes(self.fit)

    @cached_property
    def _is_coupled(self) -> bool:
        return bool(level_ties(self.fit.arms).any())

    @cached_property
    def _others(self) -> list[Arms]:
        """The ladders with the traps in other orders."""
        return [x for x in trap_orders(self.fit.arms) if self._distance(x).max() > QUIETEST]

    def _distance(self, other: Arms) -> Array:
        """The share by which each value differs in a ladder of the same arms."""
        arms = self.fit.arms
        return np.asarray(
            abs(np.array([other.terms[k][j][side] for k, j, side in arms.places]) / arms.values - 1)
        )

    @cached_property
    def _wide_errors(self) -> Array:
        """The relative errors, widened to reach the equivalents."""
        if self.fit.rms <= QUIETEST:
            errors = self._conditional(self.fit.prior(POSSIBLE), self.fit.variance)
        else:
            errors = self._changes.errors(on_bench=bool(self._losses.any()))
        return np.hypot(errors, np.max([0 * errors, *map(self._distance, self._others)], axis=0))

    @cached_property
    def _losses(self) -> Array:
        """Each part's 1/Q at the reference. It is 0 for all, or for the capacitors, if the data show none."""
        fit, coil = self.fit, self.fit.model.coil
        index = fit.model.unknowns(np.arange(len(fit.x))).losses
        return np.asarray(fit.own.losses * shows(fit, index) * (coil | shows(fit, index[coil == 0])))

    def _parts(self, arms: Arms) -> list[Part]:
        angular = 2 * math.pi * self.shape.centre
        kinds: list[Literal["L", "C"]] = ["L" if arms.is_coil(place) else "C" for place in arms.places]
        return [
            Part(kind, value / angular * (self.z0 if kind == "L" else 1 / self.z0))
            for kind, value in zip(kinds, arms.values.tolist(), strict=True)
        ]
