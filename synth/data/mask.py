"""A spectral mask: the most insertion loss in each passband, and the least rejection in each stopband."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.units import parse_frequency
from synth.data.wording import format_quantity

Bands = Iterable[tuple[float, float, float]]  # Each is (low in Hz, high in Hz, loss in dB).
Kind = Literal["pass", "stop", "return loss"]

MAX_BANDS = 200  # Data sheets stop near twenty.
LOSS_RANGE_DB = (1e-6, 300.0)  # Beyond these, double precision cannot check a limit.
FREQUENCY_RANGE = (1e-6, 1e15)  # In hertz, for edges other than 0 and inf. It holds any real filter.
_OPEN_END = 10  # An end at 0 or inf is sampled to this factor beyond the mask's outermost edge.
_SMALLEST = 1e-300  # Stands for a transmission of exactly zero, which has no logarithm.


class Requirement(NamedTuple):
    """From `low` to `high` hertz, a passband loses at most `loss_db`, and a stopband at least that.

    So does the reflection, for a requirement on the return loss.
    """

    kind: Kind
    low: float
    high: float
    loss_db: float

    def __str__(self) -> str:
        name = "return loss over" if self.kind == "return loss" else f"{self.kind}band"
        return f"the {name} {self.span} ({self.loss_db:g} dB)"

    @property
    def key(self) -> str:
        """Its name where a result lists limits. Programs look it up, so its spelling is fixed."""
        return str(self).replace("band", " band")

    @property
    def span(self) -> str:
        """The two edges, in words."""
        edges = (format_quantity(f, "Hz", 8) if math.isfinite(f) else str(f) for f in (self.low, self.high))
        return " to ".join(edges)

    def margin(self, loss_db: Array) -> Array:
        """The decibels by which losses keep this limit: negative where they break it."""
        return self.loss_db - loss_db if self.kind == "pass" else loss_db - self.loss_db


class Margin(NamedTuple):
    """By how many decibels a response keeps one limit, and at which frequency it is closest.

    `kind` is "return loss", "pass" or "stop". The margin is NaN if a sweep does not measure the band.
    """

    kind: Kind
    low_hz: float
    high_hz: float
    limit_db: float
    margin_db: float
    at_hz: float

    @property
    def requirement(self) -> Requirement:
        """The limit alone."""
        return Requirement(self.kind, self.low_hz, self.high_hz, self.limit_db)


@dataclass(frozen=True)
class Mask:
    """Limits that do not contradict each other: the passbands, then the stopbands, each as given."""

    bands: tuple[Requirement, ...]

    @classmethod
    def of(cls, pass_bands: Bands = (), stop_bands: Bands = ()) -> "Mask":
        """A mask from tuples of (low in Hz, high in Hz, loss in dB). Bands may overlap.

        >>> mask = Mask.of([(0, 1e6, 0.5)], [(2e6, math.inf, 30)])
        >>> mask.margins([1e6, 2e6], [1.0, 0.01]).tolist()
        [0.5, 10.0]
        """
        return cls((*_requirements("pass", pass_bands), *_requirements("stop", stop_bands)))

    def __post_init__(self) -> None:
        if not 1 <= len(self.bands) <= MAX_BANDS:
            raise refusal(
                "mask-size",
                "the mask has {count} bands",
                "Give 1 to {most}, such as {example}.",
                count=len(self.bands),
                most=MAX_BANDS,
                example=str(Call(pass_bands=[(0, 1e8, 0.1)], stop_bands=[(1.5e8, math.inf, 40)])),
            )
        for band in self.bands:
            _check(band)
        for kept, stopped in product(self.passes, self.stops):
            if max(kept.low, stopped.low) <= min(kept.high, stopped.high) and stopped.loss_db > kept.loss_db:
                cause, advice = "{first} and {second} are in conflict", "Leave a gap between them."
                raise refusal("mask-conflict", cause, advice, first=str(kept), second=str(stopped))

    @property
    def passes(self) -> tuple[Requirement, ...]:
        """The passbands."""
        return tuple(band for band in self.bands if band.kind == "pass")

    @property
    def stops(self) -> tuple[Requirement, ...]:
        """The stopbands."""
        return tuple(band for band in self.bands if band.kind == "stop")

    @property
    def edges(self) -> list[float]:
        """The bands' edges other than 0 and inf, rising."""
        return sorted({f for band in self.bands for f in (band.low, band.high) if 0 < f < math.inf})

    def frequencies(self, points: int, span: tuple[float, float] | None = None) -> Array:
        """Rising frequencies: `points` evenly spread over the part of each band that is inside `span`.

        Without a span, an end at 0 or inf is cut a decade beyond the outermost edge.
        """
        edges = self.edges or [1.0]
        first, last = span or (edges[0] / _OPEN_END, edges[-1] * _OPEN_END)
        parts = [(max(band.low, first), min(band.high, last)) for band in self.bands]
        return np.unique([np.linspace(low, high, points) for low, high in parts if low <= high])

    def worst(self, frequency: ArrayLike, transmission: ArrayLike) -> tuple[Array, Array]:
        """Each band's least margin in dB, and the frequency where it is; both NaN if the band has no sample.

        `transmission` is S21 with frequency as its last axis, which becomes the band in the answers.
        """
        frequency = np.asarray(frequency, float)
        loss = -20 * np.log10(np.maximum(np.abs(transmission), _SMALLEST))
        margins, places = np.full((2, *loss.shape[:-1], len(self.bands)), np.nan)
        for k, band in enumerate(self.bands):
            inside = (frequency >= band.low) & (frequency <= band.high)
            if inside.any():
                room = band.margin(loss[..., inside])
                margins[..., k], places[..., k] = room.min(axis=-1), frequency[inside][room.argmin(axis=-1)]
        return margins, places

    def margins(self, frequency: ArrayLike, transmission: ArrayLike) -> Array:
        """The margins of `worst`. A response meets the mask where all of them are at least zero."""
        return self.worst(frequency, transmission)[0]


@dataclass(frozen=True)
class Specification:
    """What a band-pass filter must meet: a least `return_loss` in dB, and a `mask`. Either may be None.

    >>> stored = Specification.of(20, stop_bands=[(2e9, math.inf, 40)])
    >>> Specification.of(18, stored=stored) == Specification.of(18, stop_bands=stored.stop_bands)
    True
    """

    return_loss: float | None = None
    mask: Mask | None = None

    @classmethod
    def of(
        cls,
        return_loss: float | None = None,
        pass_bands: Bands = (),
        stop_bands: Bands = (),
        stored: "Specification | None" = None,
    ) -> "Specification":
        """From the arguments of those names. Each that is not given is taken from a `stored` one."""
        stored = stored or cls()
        passes, stops = list(pass_bands) or stored.pass_bands, list(stop_bands) or stored.stop_bands
        mask = Mask.of(passes, stops) if passes or stops else None
        return cls(stored.return_loss if return_loss is None else return_loss, mask)

    def __post_init__(self) -> None:
        if self.return_loss is not None and not 0 < self.return_loss <= LOSS_RANGE_DB[1]:
            cause, advice = "the return loss is {return_loss:g} dB", "Give a positive one, such as 18."
            raise refusal("bad-return-loss", cause, advice, return_loss=self.return_loss)

    def __bool__(self) -> bool:
        return self.return_loss is not None or self.mask is not None

    @property
    def pass_bands(self) -> list[tuple[float, float, float]]:
        """Each as (low in Hz, high in Hz, largest insertion loss in dB)."""
        return [band[1:] for band in self.mask.passes] if self.mask else []

    @property
    def stop_bands(self) -> list[tuple[float, float, float]]:
        """Each as (low in Hz, high in Hz, least rejection in dB)."""
        return [band[1:] for band in self.mask.stops] if self.mask else []


def parse_band(text: str) -> tuple[float, float, float]:
    """LOW:HIGH:DB as (low in Hz, high in Hz, loss in dB).

    >>> parse_band("1.5GHz:inf:40dB")
    (1500000000.0, inf, 40.0)
    """
    try:
        low, high, loss = (part.strip() for part in text.split(":"))
        loss_db = float(loss.lower().removesuffix("db"))
    except ValueError:
        advice = "Write it as LOW:HIGH:DB, such as 0:100MHz:0.1dB or 1.5GHz:inf:40dB."
        raise refusal("not-a-band", "{text!r} is not a band", advice, text=text) from None
    endless = high.lower().removesuffix("hz").strip() in ("inf", "infinity", "∞")
    return parse_frequency(low), math.inf if endless else parse_frequency(high), loss_db


def _requirements(kind: Kind, bands: Bands) -> list[Requirement]:
    try:
        return [Requirement(kind, float(low), float(high), float(loss)) for low, high, loss in bands]
    except (TypeError, ValueError, OverflowError):
        advice = "Give a list of (low in Hz, high in Hz, loss in dB)."
        raise refusal("unreadable-bands", "the {kind}bands cannot be read", advice, kind=kind) from None


def _check(band: Requirement) -> None:
    if not (0 <= band.low <= band.high and band.high > 0 and band.low < math.inf):
        advice = "Give the lower edge first, from 0 up."
        raise refusal("bad-band-edges", "{band} has unusable edges", advice, band=str(band))
    lowest, highest = FREQUENCY_RANGE
    if any(0 < f < lowest or highest < f < math.inf for f in (band.low, band.high)):
        cause, advice = "{band} is out of range", "Give edges of 0, inf, or {lowest:g} to {highest:g} Hz."
        raise refusal("band-edge-out-of-range", cause, advice, band=str(band), lowest=lowest, highest=highest)
    least, most = LOSS_RANGE_DB
    if not least <= band.loss_db <= most:
        cause, advice = "{band} has an unusable limit", "Give a positive loss, {least:g} to {most:g} dB."
        raise refusal("bad-band-limit", cause, advice, band=str(band), least=least, most=most)
