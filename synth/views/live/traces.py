"""The data that the live page draws: each sweep's traces, and the target and the limits behind them."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from synth.coupling.bands import bands_of
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels, spread
from synth.data.mask import Margin
from synth.data.sweep import Sweep
from synth.estimation.samples import measured
from synth.tuning.metrics import SHOWN_SPAN
from synth.tuning.tuner import Advice
from synth.tuning.verdict import Tuning
from synth.views.live.guidance import Screw, by_port, is_coarse, is_seen
from synth.views.responses import group_delay

_POINTS = 2001, 800  # The most points of a trace near the bands, and beyond. More would not show.
_TARGET_POINTS = 600, 200
_LOWEST_DB = -200
_AROUND = 0.1  # The room on either side of the passband, as a share of its width.


def wanted_entries(screws: Sequence[Screw]) -> list[tuple[int, int]]:
    """The entries of S that are shown: a filter's S11, S22 and S21, or a multiplexer's first column."""
    return [(k, 0) for k in range(screws[-1].port)] or [(0, 0), (1, 1), (1, 0)]


def trace_of(sweep: Sweep, entry: tuple[int, int]) -> Array | None:
    """An entry of S, or its reciprocal if only that was measured."""
    present = measured(sweep)
    found = [x for x in (entry, entry[::-1]) if max(x) < sweep.ports and present[x]]
    return sweep.s[:, found[0][0], found[0][1]] if found else None


def name_of(entry: tuple[int, int]) -> str:
    """Such as "S21"."""
    return f"S{entry[0] + 1}{',' * (entry[0] > 8)}{entry[1] + 1}"


def traces(sweep: Sweep, screws: Sequence[Screw], time: float) -> str:
    """A sweep in dB, with the group delay of its reflections in nanoseconds, as JSON."""
    frequency, (low, high) = sweep.frequency, _skirts(screws)
    near = (frequency >= low) & (frequency <= high)
    parts = zip((np.flatnonzero(near), np.flatnonzero(~near)), _POINTS, strict=True)
    shown, found = np.sort(np.concatenate([x[spread(len(x), most)] for x, most in parts if len(x)])), []
    for entry in wanted_entries(screws):
        if (values := trace_of(sweep, entry)) is not None:
            found.append({"name": name_of(entry), "db": _levels(values[shown])})
            if entry[0] == entry[1]:
                found[-1]["delay"] = (1e9 * group_delay(frequency, values)[shown]).round(3).tolist()
    return _json(frequency=frequency[shown].tolist(), traces=found, points=len(frequency), time=time)


def scene(advice: Advice | None, screws: Sequence[Screw], sweep: Sweep) -> str:
    """The targets, the limits, the spans to choose from, and where the resonators lie, as JSON."""
    ends, parts = sweep.frequency[[0, -1]], by_port(advice) if advice else {}
    margins = [(port, x) for port, one in parts.items() for x in one.margins]
    limits = [
        {"trace": "S11" if x.kind == "return loss" else name_of((max(port - 1, 1), 0)), "kind": x.kind}
        | {"band": np.clip([x.low_hz, x.high_hz], *ends).tolist(), "level": -x.limit_db}
        | ({} if np.isnan(x.margin_db) else {"margin": x.margin_db, "at": x.at_hz})
        for port, x in margins
    ]
    passes, own = _bands(screws, margins)
    bands, own = np.clip(passes, *ends), np.clip(own, *ends)
    room, centre = _AROUND * np.ptp(own), np.mean(_skirts(screws))
    reach = [*_skirts(screws), *(np.clip(centre, x.low_hz, x.high_hz) for _, x in margins)]
    reach += [edge for edge in passes.ravel() if 0 < edge < np.inf]
    spans = {"band": (own.min() - room, own.max() + room), "skirts": (min(reach) - room, max(reach) + room)}
    coarse = bool(advice and is_coarse(advice))
    return _json(
        targets=[curve for one in parts.values() for curve in _target(one, ends, alone=len(parts) == 1)],
        limits=limits,
        bands=bands.tolist(),
        spans={name: np.clip(x, *ends).tolist() for name, x in spans.items()},
        markers=(np.linspace(own.min(), own.max(), 3) if len(own) == 1 else own.ravel()).tolist()
        if advice
        else None,
        coarse=coarse,
        resonators=_resonances(parts[0]) if coarse else [],
    )


def _bands(screws: Sequence[Screw], margins: Sequence[tuple[int, Margin]]) -> tuple[Array, Array]:
    """The passbands, and those that the resonators make: the same, or a band-stop filter's stopbands."""
    found = [bands_of(target) for target in _targets(screws)]
    passes = sorted({x[1:3] for _, x in margins if x.kind != "stop"}) or [x for y in found for x in y.passes]
    stops = [x for each in found if each.kind == "band-stop" for x in each.stops]
    return np.array(passes), np.array(stops or passes)


def _targets(screws: Sequence[Screw]) -> list[CouplingMatrix]:
    return list({screw.port: screw.target for screw in screws}.values())


def _skirts(screws: Sequence[Screw]) -> tuple[float, float]:
    edges = np.array([target.band.frequency([-SHOWN_SPAN, SHOWN_SPAN]) for target in _targets(screws)])
    return float(edges.min()), float(edges.max())


def _target(advice: Tuning, ends: Array, alone: bool) -> list[dict[str, Any]]:
    """The target's reflection and transmission. A channel's are known only around its own band."""
    near = advice.target.band.frequency(np.linspace(-SHOWN_SPAN, SHOWN_SPAN, _TARGET_POINTS[0]))
    low, high = ends if alone else advice.sweep.frequency[[0, -1]]
    frequency = np.unique(
        np.r_[near, np.linspace(low, high, _TARGET_POINTS[1])].clip(max(low, 1), high).round()
    )
    s = advice._target_response(frequency)
    curves = [{"frequency": frequency.tolist(), "db": _levels(s[:, 1, 0]), "reflection": False}]
    if not alone:  # The common port's reflection means nothing outside the channel's passband.
        inside = advice._tuning_target.metrics.inside(frequency)
        frequency, s = frequency[inside], s[inside]
    return [*curves, {"frequency": frequency.tolist(), "db": _levels(s[:, 0, 0]), "reflection": True}]


def _resonances(advice: Tuning) -> list[tuple[str, float]]:
    """The frequency of each resonator that the sweep shows."""
    at = advice.target.band.frequency(-advice.matrix.values.diagonal()[1:-1])
    return [(f"R{k + 1}", float(at[k])) for k, x in enumerate(advice.resonators) if is_seen(x)]


def _levels(values: Array) -> Any:
    return decibels(values).clip(_LOWEST_DB).round(3).tolist()


def _json(**data: Any) -> str:
    return json.dumps(data, separators=(",", ":"))
