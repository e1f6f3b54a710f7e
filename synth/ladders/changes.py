"""What a fitted ladder could lose or gain, foreseen from its linearisation.

A part may go if its value is within a few standard errors of nothing (Wald's test). A part may come if the
residual lies along what it would do (the score test), and so may an effect of the bench: the ports' mismatch,
the strays or the feed lines. An effect that stays out still counts in the errors.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import real_values
from synth.estimation.mismatch import MISMATCH_SPREADS, MISMATCH_TERMS
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.port_extension import SLOPE
from synth.ladders.arms import DIRECT, INVERSE, Place
from synth.ladders.model import HELD, POSSIBLE, ArmsFit

_LARGEST_NEW = 0.3  # A new part starts with no greater size.
# On a real bench, an effect that does not show has at least this share of its usual size.
_LEAST_EFFECT = 0.3
# Feed lines are tried with these lengths, in radians at the top of the span, but no longer than the delay.
_FEED_ANGLES = (0.8, 2.0, np.inf)


class Changes:
    """The fits that lie one change away from this one."""

    def __init__(self, fit: ArmsFit) -> None:
        self.fit, self.known = fit, fit.known(fit.prior(HELD))

    def removals(self, most: float) -> Iterator[ArmsFit]:
        """Starts without each part whose loss should raise χ² by at `most` so much, the cheapest first."""
        fit, arms, count, covariance = self.fit, self.fit.arms, self.fit.model.count, self.known.covariance
        variances = covariance.diagonal()[:count]
        for k in np.argsort(-variances)[: np.count_nonzero(most * variances > 1) * (count > 1)].tolist():
            arm, term, side = place = arms.places[k]
            gone, is_trap = {place: 0.0}, all(arms.terms[arm][term])
            # A part goes by becoming small, if it adds to its arm, or else by becoming large.
            shift = covariance[k] / variances[k] * (-1 if (side == DIRECT) != is_trap else 1)
            starts = [fit.changed(arms.changed(gone)), self._without(gone, shift)]
            if is_trap and len(arms.terms[arm]) > 1:
                whole = gone | {place._replace(side=1 - side): 0.0}
                starts += [fit.changed(arms.changed(whole)), self._without(whole, -shift)]
            yield min(starts, key=lambda start: start.squares)

    def _without(self, gone: dict[Place, float], shift: Array) -> ArmsFit:
        """A start without some parts, in which the other values and the delays have shifted to suit."""
        fit, ports = self.fit, self.fit.ports.copy()
        ports[:, SLOPE] += fit.model.split(shift)[1][:, SLOPE].clip(-1, 1)
        values = fit.arms.values * (1 + shift[: fit.model.count]).clip(0.5, 2)
        return fit.changed(fit.arms.with_values(values).changed(gone), ports)

    def additions(self, least: float) -> list[tuple[float, ArmsFit]]:
        """Starts with one more part, each after its foreseen gain in χ², which is at `least` so much."""
        places, units, rows = self._absent
        pull, curvature = self._left_over(rows)
        sizes = pull / (abs(curvature.diagonal()) + _LARGEST_NEW**-2)
        gains, found = pull.clip(0) * sizes, []
        for k in np.flatnonzero(gains > least).tolist():
            unit, power = units[k]
            arms = self.fit.arms.changed({places[k]: unit * min(sizes[k], _LARGEST_NEW) ** power})
            found.append((float(gains[k]), self.fit.changed(arms)))
        return found

    def longer(self) -> Iterator[ArmsFit]:
        """Starts in which a length of cable has become a new end arm of a low-pass.

        To first order that changes nothing, so no gain can be foreseen.
        """
        fit, arms = self.fit, self.fit.arms
        for port, (new, end) in enumerate([(-1, 0), (len(arms), len(arms) - 1)]):
            ports, sizes = fit.ports.copy(), {Place(new, 0, DIRECT): _LARGEST_NEW}
            ports[port, SLOPE] += _LARGEST_NEW
            if ports[port, SLOPE] < _LARGEST_NEW / 2 and (old := arms.terms[end][0].direct):
                yield fit.changed(arms.changed(sizes | {Place(end, 0, DIRECT): old + _LARGEST_NEW}), ports)

    def retuned(self) -> Iterator[ArmsFit]:
        """A start with a band-stop's traps all at their median, since a weak one can settle astray."""
        arms = self.fit.arms
        if len(arms.traps) > 1:
            product = float(np.median(arms.traps)) ** -2
            traps = (
                place
                for place in arms.places
                if place.side == INVERSE and all(arms.terms[place.arm][place.term])
            )
            yield self.fit.changed(
                arms.changed({x: product / arms.terms[x.arm][x.term].direct for x in traps})
            )

    def effects(self) -> Iterator[tuple[float, ArmsFit]]:
        """The same for the effects of the bench."""
        for start, effect in self._effects:
            pull, curvature = self._left_over(effect.slopes)
            yield float(pull @ np.linalg.solve(curvature + np.diag(effect.typical**-2), pull)), start

    def needless_effects(self, most: float) -> Iterator[ArmsFit]:
        """Starts without the strays or the feed lines, if that should raise χ² by at `most` so much."""
        fit, none = self.fit, np.zeros(0)
        index, ports = fit.model.unknowns(np.arange(len(fit.x))), fit.ports.copy()
        ports[:, SLOPE] -= fit.own.feed_lengths if fit.model.feeds else 0
        for chosen, start in (
            (index.strays, partial(fit.changed, strays=none)),
            (index.feed_levels, partial(fit.changed, ports=ports, feed_levels=none, feed_lengths=none)),
        ):
            sizes = fit.x[chosen]
            if (
                len(chosen)
                and sizes @ np.linalg.solve(self.known.covariance[np.ix_(chosen, chosen)], sizes) < most
            ):
                yield start()

    def errors(self, *, on_bench: bool) -> Array:
        """The standard error of each ln v, with the effects that the fit leaves out allowed for."""
        fit, known = self.fit, self.fit.known(self.fit.prior(POSSIBLE))
        if not self._effects:
            return known.errors[: fit.model.count]
        groups = {}
        for k, (start, effect) in enumerate(self._effects):
            # That self-resonances do not show says little of pads, so those two are weighed apart.
            cuts = [fit.model.count] if start.model.strays > fit.model.strays else []
            for j, pair in enumerate(
                zip(np.split(effect.slopes, cuts), np.split(effect.typical, cuts), strict=True)
            ):
                groups[f"{k}.{j}"] = Nuisance(*pair)
        allowance = Allowance.of(
            known, groups, lambda left: ArmsFit(fit.model, fit.x, left).variance, _LEAST_EFFECT * on_bench
        )
        return allowance.errors[: fit.model.count]

    def _left_over(self, rows: Array) -> tuple[Array, Array]:
        """For new unknowns with these rows of Jᵀ: χ²'s pull and curvature, once the others follow."""
        fit, known = self.fit, self.known
        shared = fit.slopes @ rows.T / fit.variance
        pull = -rows @ (real_values(fit.residual) + known.step @ fit.slopes) / fit.variance
        return pull, rows @ rows.T / fit.variance - shared.T @ known.covariance @ shared

    @cached_property
    def _absent(self) -> tuple[list[Place], list[tuple[float, int]], Array]:
        """The absent parts: each one's partner in a trap, the other kind in each arm, and new end arms.

        It gives their places, their values as unit × size^power, and the rows of Jᵀ for their sizes. At a
        size of 1, a part matters at the reference as much as the one that it resonates with, or as the port.
        """
        fit, arms, s = self.fit, self.fit.arms, self.fit.model.s
        state, options = fit.model.state(fit.x), []
        for place, value, term in zip(arms.places, arms.values, state.term, strict=True):
            if not all(arms.terms[place.arm][place.term]):
                power = 1 if place.side == DIRECT else -1
                options.append(
                    (
                        place._replace(side=1 - place.side),
                        (1 / value, power),
                        -(term**2) * (s / value) ** power,
                    )
                )
        for k, arm in enumerate([(), *arms.terms, ()], -1):
            lone = {term.index(max(term)) for term in arm if not all(term)}
            options += [
                (Place(k, len(arm), side), (1.0, power), s**power)
                for side, power in ((DIRECT, 1), (INVERSE, -1))
                if side not in lone
            ]
        places, units, changes = map(list, zip(*options, strict=True))
        planes = np.array([max(place.arm, 0) for place in places]) + fit.model.first_plane
        by_arm = state.waves.by_immittance(planes, [arms.position(place.arm) for place in places])
        rows = by_arm * fit.model.gains(fit.ports) * np.array(changes)[:, None]
        return places, units, real_values(rows).reshape(len(rows), -1)

    @cached_property
    def _effects(self) -> list[tuple[ArmsFit, Nuisance]]:
        """For each effect that the fit lacks: a start with the same response, in which it is free to grow."""
        fit, model, found = self.fit, self.fit.model, []

        def offer(start: ArmsFit, name: str) -> None:
            slopes, spreads = (
                getattr(start.model.unknowns(x), name) for x in (start.slopes, start.model.table[1])
            )
            found.append((start, Nuisance(slopes, spreads)))

        if not model.mismatched:
            rows = real_values(model.samples.mismatch_basis * model.samples.scale).reshape(
                2 * MISMATCH_TERMS, -1
            )
            found.append((fit.mismatched(), Nuisance(rows, np.tile(MISMATCH_SPREADS, 2))))
        if not model.strays:
            offer(fit.changed(strays=np.zeros(model.count + 4)), "strays")
        whole = -fit.ports[:, SLOPE].clip(max=0)
        top = model.samples.position[-1]
        trials = np.unique([whole.clip(max=angle / top) for angle in _FEED_ANGLES], axis=0)
        for lengths in () if model.feeds else trials:
            ports = fit.ports.copy()
            ports[:, SLOPE] += lengths
            offer(fit.changed(ports=ports, feed_levels=np.zeros(2), feed_lengths=lengths), "feed_levels")
        return found
