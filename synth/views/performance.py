"""The table of insertion loss, return loss, bandwidth and rejection, read from sweeps as markers would be."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from exporters.page import Table
from synth.data.arrays import Array, decibels
from synth.data.interpolation import reflected_at
from synth.data.mask import Requirement
from synth.data.sweep import Sweep
from synth.data.wording import si_prefix
from synth.estimation.weighting import DEEPEST
from synth.views.bands import (
    NOISE_SWING,
    Entry,
    PassBand,
    crossing,
    highest_lobe,
    noise_floor,
    pass_bands,
    passed_level,
    white_noise,
)

ABSENT = "–"  # In the place of a figure that only another column has.
_MOST_BANDS = 4  # A response with more is a comb, or a filter far from tuned.
_RIPPLE_RISE, _LOBE_RISE = 1.02, 1.12  # A ripple stands 0.2 dB above its dips, and a side lobe 1 dB.
_NOTCH_DB, _MATCHED_DB = 20, 10  # The levels at which the widths of a notch and of a match are given.
_LOW_PASS = 8  # A band that starts with the sweep, and ends this many times higher, is a low-pass.
_BESIDE = 8  # Samples on each side of a noisy one that show how high the trace is there.
_ROUNDING = 1e-12  # A point within this share of a band's edge lies on it.
_COVERED = 1e-6  # A sweep that ends within this share of a band's edge reaches it.
_UNSWEPT, _HALF = "not in the sweep", " (inner half)"
_RIPPLE_NOTE = "The passband ends where the reflection rises above its highest ripple, or at a 3 dB edge."
_HALF_NOTE = "Where the reflection has no ripple to mark a passband, the inner half of the 3 dB band is used."

_Span = tuple[float, float]
_Row = tuple[str, str]


def performance_table(
    curves: Mapping[str, Sweep],
    entry: Entry,
    reflections: Sequence[Entry],
    limits: Sequence[Requirement] = (),
    *,
    title: str = "Performance",
    hertz: bool = True,
) -> Table:
    """The figures of each sweep side by side, for one transmission or else for a reflection alone.

    They are taken over the bands of the `limits` where those name any, and otherwise over each sweep's own.
    """
    columns = [dict(_Reading(sweep, entry, reflections, limits, hertz).rows()) for sweep in curves.values()]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [[label, *(column.get(label, ABSENT) for column in columns)] for label in labels]
    notes = ["No transmission was measured."] if entry[0] == entry[1] else ["Losses are relative to 0 dB."]
    if all(x.kind == "stop" for x in limits):
        halved = any(_HALF in cell for row in rows for cell in row)
        notes.append(_HALF_NOTE if halved else _RIPPLE_NOTE)
    if any(label.startswith("Rejection") for label in labels) and all(x.kind != "stop" for x in limits):
        notes.append(
            "Rejection is read at the highest stopband lobe; with no lobe, it is the most that is reached."
        )
    if any(not x.low or x.high == math.inf for x in limits):
        notes.append("An open-ended band is read only as far as the plots go.")
    names = [name[:1].upper() + name[1:] or "Value" for name in curves]
    return Table(title, ["", *names], rows, " ".join(notes), brief=False)


@dataclass(frozen=True)
class _Reading:
    """The figures of one sweep."""

    sweep: Sweep
    entry: Entry
    reflections: Sequence[Entry]
    limits: Sequence[Requirement]
    hertz: bool

    def rows(self) -> Iterator[_Row]:
        """Each figure's label and its text."""
        if self.entry[0] == self.entry[1]:
            yield from self._match()
            yield from self._losses()
        elif abs(self._values).max() <= max(NOISE_SWING * self._floor(slice(None)), DEEPEST):
            yield "Insertion loss, least", "no transmission above the noise"
        else:
            yield from self._losses()
            yield from self._widths()
            yield from self._rejections()

    @property
    def _frequency(self) -> Array:
        return self.sweep.frequency

    @property
    def _values(self) -> Array:
        return self.sweep.s[:, self.entry[0], self.entry[1]]

    @cached_property
    def _level(self) -> Array:
        return passed_level(self.sweep, self.entry)

    @cached_property
    def _bands(self) -> list[PassBand]:
        return pass_bands(self._frequency, self._level)

    @cached_property
    def _reflection(self) -> Array:
        """The largest of the reflections, at each frequency."""
        return np.asarray(np.max([abs(self.sweep.s[:, i, j]) for i, j in self.reflections], axis=0))

    @property
    def _is_notch(self) -> bool:
        return len(self._bands) == 2 and self._bands[0].low is None and self._bands[1].high is None

    def _floor(self, part: slice) -> float:
        return noise_floor(self._frequency[part], self._values[part])

    def _losses(self) -> Iterator[_Row]:
        """The insertion loss and the return loss in each passband."""
        given = sorted({(x.low, x.high) for x in self.limits if x.kind != "stop"})
        found = self._bands if len(self._bands) <= _MOST_BANDS else []
        spans = [("", span) for span in given] or list(map(self._flat_part, found))
        if not spans and self.entry[0] != self.entry[1]:
            yield "Insertion loss, least", self._loss(self._level.max())
        for number, (remark, (low, high)) in enumerate(spans, 1):
            prefix = f"Band {number}: " * (len(spans) > 1)
            if self._is_notch and not given:
                prefix = ("Lower side: ", "Upper side: ")[number - 1]
            inside = self._within(low, high)
            partly = self._coverage(low, high) if given else ""
            yield _labelled(prefix, "Passband"), self._span(low, high) + remark
            if self.entry[0] != self.entry[1]:
                level = self._sampled(low, high)[1]
                for word, pick in (("least", np.max), ("worst", np.min)):
                    text = self._loss(pick(level)) + partly if len(level) else _UNSWEPT
                    yield _labelled(prefix, f"Insertion loss, {word}"), text
            if self.reflections:
                edges = [f for f in (low, high) if given and self._frequency[0] <= f <= self._frequency[-1]]
                ports = tuple(port for port, _ in self.reflections)
                peak = np.r_[self._reflection[inside], reflected_at(self.sweep, ports, edges)]
                worst = _decibels(peak.max()) + partly if inside.any() else _UNSWEPT
                yield _labelled(prefix, "Return loss, worst"), worst

    def _flat_part(self, band: PassBand) -> tuple[str, _Span]:
        """The part of a band in which its losses count, after a remark on how it was found."""
        frequency, part = self._frequency, slice(band.first, band.last + 1)
        open_ends, peaks = (band.low is None, band.high is None), []
        for i, j in self.reflections:
            values = self.sweep.s[part, i, j]
            noise = white_noise(frequency[part], values, np.arange(len(values)))
            peak = highest_lobe(abs(values).clip(DEEPEST), noise, _RIPPLE_RISE, open_ends)
            peaks += [] if peak is None else [(abs(values[peak]), band.first + peak)]
        low, high = band.low or frequency[0], band.high or frequency[-1]
        if not peaks:
            cut = (high - low) / (2 if any(open_ends) else 4)
            return _HALF, (low + cut * (not open_ends[0]), high - cut * (not open_ends[1]))
        ripple, peak = max(peaks)
        matched = np.r_[band.first + np.flatnonzero(self._reflection[part] <= ripple), peak]
        first = crossing(frequency, self._reflection, ripple, matched.min(), -1) or low
        last = crossing(frequency, self._reflection, ripple, matched.max(), 1) or high
        return "", (max(first, low), min(last, high))

    def _match(self) -> Iterator[_Row]:
        """What a reflection alone shows: its best match, and the width of the band around that."""
        best = int(self._reflection.argmin())
        yield "Return loss, best", self._at(_decibels(self._reflection[best]), self._frequency[best])
        width = self._width_below(decibels(self._reflection), -_MATCHED_DB, best)
        yield f"Width at {_MATCHED_DB} dB return loss", width

    def _widths(self) -> Iterator[_Row]:
        """The 3 dB edges and width of each passband, or those of a notch."""
        bands, frequency = self._bands, self._frequency
        if len(bands) > _MOST_BANDS:
            yield "3 dB bandwidth", f"{len(bands)} separate peaks"
            return
        if len(bands) == 1 and bands[0].low is None and (bands[0].high or 0) > _LOW_PASS * frequency[0]:
            yield "3 dB cut-off", self._place(bands[0].high or 0)
            return
        edges = [(bands[0].high, bands[1].low)] if self._is_notch else [(x.low, x.high) for x in bands]
        for number, (low, high) in enumerate(edges, 1):
            prefix = f"Band {number}: " * (len(edges) > 1)
            for side, edge in (("Lower", low), ("Upper", high)):
                yield _labelled(prefix, f"{side} 3 dB edge"), _UNSWEPT if edge is None else self._place(edge)
            width = self._width((high or frequency[-1]) - (low or frequency[0]))
            label = "3 dB width of the stopband" if self._is_notch else "3 dB bandwidth"
            yield _labelled(prefix, label), "> " * (None in (low, high)) + width
        if self._is_notch:
            deepest = bands[0].last + int(self._level[bands[0].last : bands[1].first + 1].argmin())
            yield (
                f"{_NOTCH_DB} dB width of the stopband",
                self._width_below(self._level, -_NOTCH_DB, deepest),
            )

    def _width_below(self, level: Array, limit: float, index: int) -> str:
        """The width of the run of samples around one that stay below a limit."""
        if level[index] > limit:
            return "not reached"
        over, frequency = np.r_[-1, np.flatnonzero(level > limit), len(level)], self._frequency
        low = crossing(frequency, level, limit, over[over < index].max() + 1, -1)
        high = crossing(frequency, level, limit, over[over > index].min() - 1, 1)
        return "> " * (None in (low, high)) + self._width((high or frequency[-1]) - (low or frequency[0]))

    def _rejections(self) -> Iterator[_Row]:
        """The least rejection in each stopband of the limits, or else on each side of the passbands."""
        stops = sorted({(x.low, x.high) for x in self.limits if x.kind == "stop"})
        for low, high in stops:
            yield f"Rejection, {self._span(low, high)}", self._least_rejection(low, high)
        bands = self._bands
        if stops or len(bands) > _MOST_BANDS:
            return
        if bands[0].low is not None:
            yield "Rejection below", self._past_skirts(slice(0, bands[0].first), (True, False))
        for k, (before, after) in enumerate(pairwise(bands), 1):
            label = "Rejection" if self._is_notch else f"Rejection between bands {k} and {k + 1}"
            yield label, self._past_skirts(slice(before.last + 1, after.first), (False, False))
        if bands[-1].high is not None:
            yield "Rejection above", self._past_skirts(slice(bands[-1].last + 1, None), (False, True))

    def _least_rejection(self, low: float, high: float) -> str:
        places, level = self._sampled(low, high)
        if not len(level):
            return _UNSWEPT
        inside, size = np.flatnonzero(self._within(low, high)), 10 ** (level.max() / 20)
        if len(inside) and size < NOISE_SWING * self._floor(slice(inside[0], inside[-1] + 1)):
            return _floored(size) + self._coverage(low, high)
        return self._at(_decibels(size), places[level.argmax()]) + self._coverage(low, high)

    def _past_skirts(self, part: slice, open_ends: tuple[bool, bool]) -> str:
        """The rejection in a stopband, whose ends are skirts unless they are open."""
        frequency, size, noise = self._frequency[part], abs(self._values[part]), self._floor(part)
        index = highest_lobe(size.clip(DEEPEST), noise, _LOBE_RISE, open_ends)
        lost = np.flatnonzero(size < 1.5 * noise)

        def floored(first: int, end: int) -> str:
            """A few samples may be low by chance, so those beside them count too."""
            beside = size[max(first - _BESIDE, 0) : end + _BESIDE].max()
            return _floored(max(size[first:end].max(), min(beside, NOISE_SWING * noise), noise))

        if index is None and len(lost):
            return floored(0 if open_ends[0] else lost[0], len(size) if open_ends[1] else lost[-1] + 1)
        remark = ""
        if index is None:
            index = 0 if open_ends[0] else len(size) - 1 if open_ends[1] else int(size.argmin())
            remark = "" if any(open_ends) else " (deepest sample)"
        if size[index] < NOISE_SWING * noise:
            return floored(index, index + 1)
        if (open_ends[0] and index == 0) or (open_ends[1] and index == len(size) - 1):
            remark = " (end of the sweep)"
        return self._at(_decibels(size[index]), frequency[index]) + remark

    def _within(self, low: float, high: float) -> Array:
        return (self._frequency >= low * (1 - _ROUNDING)) & (self._frequency <= high * (1 + _ROUNDING))

    def _sampled(self, low: float, high: float) -> tuple[Array, Array]:
        """The frequencies and the levels in a band, with its edges, where the skirts are steep."""
        frequency = self._frequency
        edges = [f for f in (low, high) if frequency[0] <= f <= frequency[-1]]
        places = np.r_[frequency[self._within(low, high)], edges]
        return places, np.asarray(np.interp(places, frequency, self._level))

    def _coverage(self, low: float, high: float) -> str:
        """A remark if the sweep misses a part of a band. One that has no end needs none."""
        first, last = self._frequency[[0, -1]]
        short = 0 < low < first * (1 - _COVERED) or last * (1 + _COVERED) < high < math.inf
        return " (partly swept)" * bool(short)

    @staticmethod
    def _loss(level: float) -> str:
        return f"{-level:z.{3 if abs(level) < 0.095 else 2}f} dB"

    @cached_property
    def _format(self) -> tuple[float, str, int]:
        """The divisor, the unit and the decimals that give a frequency to about 0.1 % of a bandwidth."""
        first, last = self._frequency[[0, -1]]
        widths = [(x.high or last) - (x.low or first) for x in self._bands]
        if self._is_notch:
            widths = [(self._bands[1].low or last) - (self._bands[0].high or first)]
        scale, prefix = si_prefix(self._bands[0].high or last) if self.hertz else (1.0, "")
        decimals = 3 - math.floor(math.log10((max(widths) or last or 1) / scale))
        return scale, f" {prefix}Hz" * self.hertz, max(decimals, 0)

    def _place(self, frequency: float) -> str:
        scale, unit, decimals = self._format
        return f"{frequency / scale:.{decimals}f}{unit}"

    def _at(self, text: str, frequency: float) -> str:
        return f"{text} at {self._place(frequency)}"

    def _span(self, low: float, high: float) -> str:
        scale, unit, _ = self._format
        first, last = (self._place(f).removesuffix(unit) for f in (low, high))
        if self.limits:  # Every column must name a given band alike.
            scale, prefix = si_prefix(low if high == math.inf else high) if self.hertz else (1.0, "")
            first, last, unit = f"{low / scale:.7g}", f"{high / scale:.7g}", f" {prefix}Hz" * self.hertz
        return f"from {first}{unit}" if high == math.inf else f"{first} to {last}{unit}"

    def _width(self, width: float) -> str:
        scale, prefix = si_prefix(width) if self.hertz else (1.0, "")
        return f"{width / scale:#.4g}" + f" {prefix}Hz" * self.hertz


def _labelled(prefix: str, label: str) -> str:
    return prefix + label[0].lower() + label[1:] if prefix else label


def _decibels(size: float) -> str:
    """A magnitude as a loss."""
    return f"{'> ' * bool(size <= DEEPEST)}{-decibels(max(size, DEEPEST)):z.1f} dB"


def _floored(size: float) -> str:
    """The same for a magnitude that is only noise."""
    return f"> {math.floor(-decibels(size))} dB (noise floor)" if size > DEEPEST else _decibels(size)
