"""A ladder of real parts behind two cables, as a model to be fitted.

With u the frequency over the reference, a part of value v has the immittance j u v F / (1 − ρ u² F), where

    F = 1 − j δ u⁻ᵖ + κ δ (1/√u − 1).

Each part has its own δ = 1/Q. The exponent p is shared by the parts of one kind: it is 1/2 for skin loss, 0
for a constant Q, and 1 for a fixed resistor. The coils also share κ, which is 1 if their internal inductance
falls as the skin effect says.

Two things are fitted only if the data show them. The `strays` are each part's self-resonance, at u = 1/√ρ,
and each port's pad and lead. Strays come together and can stand in for one another, so they are fitted all at
once, under a prior that keeps them small. The `feeds` are a line at each port whose impedance is not the
port's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.darlington.waves import Step, Waves
from synth.data.arrays import Array
from synth.estimation.cables import Cabled, CabledFit, CabledModel, cable_terms
from synth.estimation.least_squares import Penalty
from synth.estimation.model import Derivatives
from synth.estimation.port_extension import SLOPE, TERMS
from synth.ladders.arms import DIRECT, Arms
from synth.ladders.equivalents import level_ties, trap_ties

# The relative spreads of a free impedance level, and of the gap between traps that are tuned alike: for the
# fit, for the errors of that one ladder, and for those that cover all ladders which may have been built.
_FITTED, HELD, POSSIBLE = (1e-3, np.inf), (1e-3, 1e-3), (0.3, 0.2)
_LEAST_LOSS = 1e-15  # It keeps a trap finite at a sample that is exactly on its resonance.
_PAD_DELAY = 25e-12  # The spread of a pad's RC and of a lead's L/R: 0.5 pF or 1.25 nH at 50 Ω.
_LARGEST_PAD = 0.1  # And that of its ωRC at most, since a filter for microwaves is laid out with more care.
# For each kind of unknown: the prior's typical value and its spread, the bounds, and a typical step.
_VALUE = 0, 10, -25, 25, 1  # Of ln v. These only keep a part that is not needed finite.
_LOSSES = np.array([(1e-3, 4e-3, 0, 0.3, 0.03), (1e-2, 1.5e-2, 0, 0.3, 0.03)])  # A capacitor's, and a coil's.
_LAWS = np.array([(0, 0.5, -1, 1, 1), (0.5, 0.3, -1, 1, 1), (0.5, 0.5, -1, 2, 1)])  # Their p, and then κ.
_STRAY = 0, 0.01, 0, 1, 0.1  # A self-resonance at ten times the reference.
_FEED_LEVEL = 0, 0.05, -1, 1, 1  # Of ln Z.
_FEED_LENGTH = 0, 30, 0, 30, 1  # In radians at the reference.
_PAD_STEPS = ("shunt", "series", "series", "shunt")


class Unknowns(NamedTuple):
    """Views of anything that is laid out as the unknowns. Those that a model lacks are empty.

    `strays` holds each ρ, and then the pad and the lead at port 1 and the lead and the pad at port 2.
    """

    values: Array
    losses: Array
    laws: Array
    strays: Array
    feed_levels: Array
    feed_lengths: Array


class State(NamedTuple):
    """The circuit at the samples. All but the waves is laid out as (part, frequency)."""

    law: Array  # u⁻ᵖ.
    factor: Array  # F.
    resonance: Array | float  # 1/(1 − ρ u² F).
    term: Array  # The immittance of the part's term.
    by_value: Array  # The derivative of its arm's immittance by ln v.
    waves: Waves


@dataclass(eq=False)
class LadderModel(CabledModel):
    """Some arms, whose values are ignored, and the samples. Port 2's impedance is `load` times port 1's."""

    arms: Arms
    samples: Cabled
    load: float
    mismatched: bool = False
    strays: bool = False
    feeds: bool = False

    def __post_init__(self) -> None:
        places, arms = self.arms.places, self.arms
        self.count, self.arm = len(places), np.array([place.arm for place in places])
        self.coil = np.array([arms.is_coil(place) for place in places], int)
        self.first_plane = self.feeds + 2 * self.strays
        sizes = self.count, self.count, len(_LAWS), (self.count + 4) * self.strays, *[2 * self.feeds] * 2
        self._slices = [
            slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)
        ]
        self._direct = np.array([[place.side == DIRECT] for place in places])
        self._term = np.cumsum([k == 0 or places[k - 1][:2] != x[:2] for k, x in enumerate(places)]) - 1
        self._in_term = np.eye(self._term[-1] + 1)[:, self._term]
        self._in_arm = np.eye(len(arms))[:, [k for k, arm in enumerate(arms.terms) for _ in arm]]
        self._kinds = list(map(arms.position, range(len(arms))))
        u = self.samples.position
        self.s, self._log, self._internal = 1j * u, np.log(u), np.outer(self.coil, u**-0.5 - 1)

    def unknowns(self, x: Array) -> Unknowns:
        """The circuit's unknowns by name."""
        return Unknowns(*(x[part] for part in self._slices))

    def state(self, x: Array) -> State:
        """The circuit, for its unknowns."""
        values, losses, laws, strays, levels, lengths = self.unknowns(x)
        law = np.exp(-laws[:2, None] * self._log)[self.coil]
        factor = 1 + (losses[:, None] + _LEAST_LOSS) * (laws[2] * self._internal - 1j * law)
        resonance = 1 / (1 + strays[:-4, None] * self.s**2 * factor) if self.strays else 1.0
        own = np.exp(values)[:, None] * self.s * factor * resonance
        shares = np.reciprocal(own, out=own, where=self._direct)
        terms = 1 / _summed(self._in_term, shares)
        steps = list(map(Step, self._kinds, _summed(self._in_arm, terms)))
        if self.strays:
            pads = list(map(Step, _PAD_STEPS, np.outer(strays[-4:], self.s)))
            steps = [*pads[:2], *steps, *pads[2:]]
        if self.feeds:
            near, far = map(Step, ["line"] * 2, np.outer(lengths, self.s), np.exp(levels) * [1, self.load])
            steps = [near, *steps, far]
        term = terms[self._term]
        by_value = np.where(self._direct, shares, -shares) * term**2
        return State(law, factor, resonance, term, by_value, Waves(steps, self.load, self.samples.kinds))

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        state, (_, losses, laws, *_) = self.state(x), self.unknowns(x)

        def derivatives(gains: Array, out: Array) -> None:
            by, waves = self.unknowns(out), state.waves
            places = np.arange(self.feeds, len(waves.steps) - self.feeds)
            by_step = waves.by_immittance(places, [waves.steps[k].kind for k in places.tolist()]) * gains
            np.multiply(by_step[self.arm + 2 * self.strays], state.by_value[:, None], out=by.values)
            by_factor = by.values * (state.resonance / state.factor)[:, None]
            np.multiply(by_factor, (laws[2] * self._internal - 1j * state.law)[:, None], out=by.losses)
            by_kind = _summed(np.array([losses * (1 - self.coil), losses * self.coil]), by_factor)
            by.laws[:2] = by_kind * (1j * self._log * np.exp(-laws[:2, None] * self._log))[:, None]
            by.laws[2] = by_kind[1] * (np.exp(-self._log / 2) - 1)
            if self.strays:
                by.strays[:-4] = by.values * (-(self.s**2) * state.factor * state.resonance)[:, None]
                by.strays[-4:] = by_step[[0, 1, -2, -1]] * self.s
            if self.feeds:
                by_level, by_length = waves.by_line(np.array([0, len(waves.steps) - 1]))
                by.feed_levels[:], by.feed_lengths[:] = by_level * gains, by_length * self.s * gains

        return state.waves.s, derivatives

    @cached_property
    def table(self) -> Array:
        pads = np.array([_STRAY] * 4, float)
        pads[:, 1] = min(2 * np.pi * self.samples.half_span * _PAD_DELAY, _LARGEST_PAD)
        for (pad, lead), k in (((0, 1), 0), ((3, 2), len(self.arms) - 1)):
            # What lies right across a capacitor, or in line with a coil, counts as part of its value.
            if any(not term.inverse for term in self.arms.terms[k]):
                pads[lead if self.arms.in_series(k) else pad, [1, 3]] = _LEAST_LOSS, 0
        strays, feeds = [*[_STRAY] * self.count, *pads], [_FEED_LEVEL] * 2 + [_FEED_LENGTH] * 2
        return np.array(
            [*[_VALUE] * self.count, *_LOSSES[self.coil], *_LAWS, *strays * self.strays, *feeds * self.feeds]
        ).T

    @cached_property
    def ties(self) -> Array:
        """The `level_ties` of the arms."""
        return level_ties(self.arms)


def _summed(incidence: Array, rows: Array) -> Array:
    """A real matrix times complex rows, which is quicker on their real and imaginary parts."""
    return (incidence @ rows.reshape(len(rows), -1).view(float)).view(complex).reshape(-1, *rows.shape[1:])


@dataclass(frozen=True, eq=False)
class ArmsFit(CabledFit[LadderModel]):
    """A ladder's model with values for its unknowns."""

    @staticmethod
    def start(arms: Arms, samples: Cabled, load: float, loss: float, slopes: Array) -> "ArmsFit":
        """The arms with their own values and coils of some `loss`, behind cables of some `slopes`."""
        model = LadderModel(arms, samples, load)
        losses = _LOSSES[model.coil, 0] * loss / _LOSSES[1, 0]
        return ArmsFit(model, np.r_[np.log(arms.values), losses, _LAWS[:, 0], cable_terms(slopes).ravel()])

    @cached_property
    def own(self) -> Unknowns:
        """The circuit's unknowns."""
        return self.model.unknowns(self.x)

    @cached_property
    def arms(self) -> Arms:
        """The arms with the fitted values."""
        return self.model.arms.with_values(np.exp(self.own.values))

    @property
    def size(self) -> int:
        """What the model has to pay for, counted in parts."""
        return super().size + self.model.count + self.model.strays + 2 * self.model.feeds

    def changed(self, arms: Arms | None = None, ports: Array | None = None, **unknowns: Array) -> "ArmsFit":
        """A start with other arms, ports' terms or `Unknowns`. New parts get their kind's mean loss."""
        arms, ports = arms or self.arms, self.ports if ports is None else ports
        own = self.own._replace(values=np.log(arms.values), **unknowns)
        flags = ports.shape[1] > TERMS, own.strays.size > 0, own.feed_levels.size > 0
        model = LadderModel(arms, self.model.samples, self.model.load, *flags)
        if arms.places != self.arms.places or arms.series_first != self.arms.series_first:
            counts = np.bincount(self.model.coil, minlength=2).clip(1)
            losses = (np.bincount(self.model.coil, own.losses, 2) / counts)[model.coil]
            own = own._replace(losses=losses, strays=np.zeros((model.count + 4) * model.strays))
        return ArmsFit(model, np.concatenate([*own, ports.ravel()]))

    def prior(self, ties: tuple[float, float] = _FITTED) -> Penalty:
        """The prior, for noise of 1. It holds what no sweep decides, within the spreads of the `ties`."""
        penalty, count, (level, gap) = super().prior(), self.model.count, ties
        penalty.rows[:count, :count] += self.model.ties / level + trap_ties(self.arms) / gap
        return penalty

    def limits(self) -> Array:
        """A feed line is a share of its port's delay, so no negative cable may make up for it."""
        limits = super().limits()
        if self.model.feeds:
            self.model.split(limits[1])[1][:, SLOPE] = 0
        return limits
