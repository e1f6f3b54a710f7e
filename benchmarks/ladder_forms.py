"""Ladders of each response and form on random masks: how often they meet the mask, and at what order.

Run it as `python benchmarks/ladder_forms.py [MASKS [FIRST_SEED [PART]]]`, where a part is `responses`,
`coupled`, `crystals` or `advice`. Each verdict is from a nodal solution of the circuit, and every tenth
design is also saved, which simulates its netlist in SPICE.
"""

from support import print_table  # isort: skip

import math
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from ladder import random_mask, scipy_order
from scipy import signal

import synth
from synth.ladders.components import excess
from synth.simulate.nodal import solve

Request = dict[str, Any]
PEERS = {"elliptic": signal.ellipord, "inverse-chebyshev": signal.cheb2ord, "butterworth": signal.buttord}
COLUMNS = ["Masks", "Mask met", "Missed and reported", "Refused", "Wrong"]


def keeps(found: Any) -> bool:
    """Whether every part is positive and the circuit meets the mask."""
    graph = synth.circuit_graph(found)
    for band in found.bands:
        low, high = band.low or band.high / 100, min(band.high, 100 * band.low or math.inf)
        f = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 300)) ** 2
        f = np.r_[f, np.geomspace(low, high, 50), band.frequency]
        loss = -20 * np.log10(abs(solve(graph, f)[:, 1, 0]) + 1e-300)
        if (band.loss_db - loss.max() if band.kind == "pass" else loss.min() - band.loss_db) < -1e-3:
            return False
    return min(part.value for part in found.parts) > 0


def tally(
    requests: dict[int, Request], more: Callable[[Request, Any], list[str]]
) -> tuple[Counter[str], float]:
    """The count of each outcome, and the median processor time of a design."""
    counts, times = Counter[str](Masks=len(requests)), []
    for seed, request in requests.items():
        start, found = time.process_time(), None
        try:
            found = synth.ladder(**request)
        except synth.InputError as error:
            counts.update(["Refused", error.finding.code])
        times.append(time.process_time() - start)
        if found:
            right = found.passed == keeps(found)
            if found.passed and seed % 10 == 0:
                with tempfile.TemporaryDirectory() as folder:
                    right &= synth.save(found, folder).passed
            verdict = "Wrong" if not right else "Mask met" if found.passed else "Missed and reported"
            counts.update([verdict, *more(request, found)])
            if not right:
                print("Wrong:", seed, request, file=sys.stderr)
    return counts, float(np.median(times))


def real_parts(seed: int, width: float = 1.0) -> Request:
    """An E-series, and coils whose Q costs about a decibel in a band of this fractional width."""
    rng = np.random.default_rng([seed, 1])
    return {"inductor_q": rng.uniform(25, 60) / width, "e_series": ("E12", "E24", "E96")[seed % 3]}


def response_request(seed: int, response: str, real: bool) -> Request:
    """A mask of `ladder.py`: with steeper skirts for an elliptic response, and gentler ones for Bessel's."""
    _, _, passes, stops = random_mask(seed)
    power = {"elliptic": 0.6, "inverse-chebyshev": 1, "butterworth": 2, "bessel": 6}[response]
    eased = 2.0 if real or response == "bessel" else 0.0
    passes, stops = (
        [(1e8 * (low / 1e8) ** power, 1e8 * (high / 1e8) ** power, a * loss + b) for low, high, loss in bands]
        for bands, a, b in ((passes, 1, eased), (stops, 0.4 if response == "bessel" else 1, 0))
    )
    parts = {"inductor_q": 200, "e_series": ("E24", "E96")[seed // 8 % 2]} if real else {}
    return {"pass_bands": passes, "stop_bands": stops, "response": response, **parts}


def against_scipy(request: Request, found: Any) -> list[str]:
    """The order against SciPy's for the strictest limits, and the reason if it is higher."""
    if request["response"] not in PEERS or "e_series" in request:
        return []
    peer = scipy_order(request["pass_bands"], request["stop_bands"], PEERS[request["response"]])
    if found.order <= peer:
        return ["Lower" if found.order < peer else "Equal"]
    if any(note.code in ("fewer-traps", "order-raised-for-positive-parts") for note in found.notes):
        return ["Raised to avoid negative values"]
    return ["One above an even order" if found.order == peer + 1 and peer % 2 == 0 else "Higher"]


def responses(seeds: range) -> None:
    columns = [
        *COLUMNS,
        "Lower",
        "Equal",
        "One above an even order",
        "Raised to avoid negative values",
        "Higher",
    ]
    rows = []
    for response in (*PEERS, "bessel"):
        for real in (False, True):
            some = seeds[: len(seeds) // 3] if real else seeds
            counts, seconds = tally({k: response_request(k, response, real) for k in some}, against_scipy)
            rows.append([response, "real" if real else "ideal", *(counts[x] for x in columns), seconds])
    print_table(["Response", "Parts", *columns, "Time (s)"], rows)


def narrow_mask(rng: np.random.Generator, centre: float, width: float, ripple: float) -> Request:
    """Skirts of 1.5 to 5 bandwidths and 25 to 60 dB. One mask in three has a further step."""
    below, above = centre * (1 + width) ** (rng.uniform(1.5, 5, 2) * [-1, 1])
    stops = [(0, below, rng.uniform(25, 60)), (above, math.inf, rng.uniform(25, 60))]
    if rng.random() < 1 / 3:
        stops.append((above**2 / centre, math.inf, stops[1][2] + 15))
    return {"pass_bands": [(centre * (1 - width / 2), centre * (1 + width / 2), ripple)], "stop_bands": stops}


def coupled_request(seed: int, parts: str) -> Request:
    """Bands of 0.5 to 20 % at 3 to 500 MHz. Every other one has given coils, of 25 to 150 Ω."""
    rng = np.random.default_rng(seed)
    centre, width = 10 ** rng.uniform(6.5, 8.7), 10 ** rng.uniform(-2.3, -0.7)
    ripple = 10 ** rng.uniform(-1.5, 0) + 2 * (parts == "real")
    request = narrow_mask(rng, centre, width, ripple) | {"form": "coupled"}
    request |= {"inductance": rng.uniform(25, 150) / (2 * math.pi * centre)} if seed % 2 else {}
    real = real_parts(seed, width)
    return request | {"ideal": {}, "rounded": {"e_series": real["e_series"]}, "real": real}[parts]


def crystal_request(seed: int, parts: str) -> Request:
    """Crystals of 4 to 25 MHz, and bands of 2 to 20 % of the gap between their resonances, just inside it."""
    rng = np.random.default_rng(seed)
    series, motional, ratio = 10 ** rng.uniform(6.6, 7.4), rng.uniform(8e-15, 25e-15), rng.uniform(200, 280)
    inductance, width = (
        1 / (motional * (2 * math.pi * series) ** 2),
        10 ** rng.uniform(-1.7, -0.7) / ratio / 2,
    )
    centre = series * (1 + width * rng.uniform(0.9, 2))
    request = narrow_mask(rng, centre, width, 10 ** rng.uniform(-1, 0) + 2 * (parts == "real"))
    real = real_parts(seed, width)
    loss = [2 * math.pi * series * inductance / real["inductor_q"]] if parts == "real" else []
    request |= {"form": "coupled", "bvd": [inductance, motional, motional * ratio, *loss]}
    return request | ({} if parts == "ideal" else {"e_series": real["e_series"]})


def resonators(seeds: range, make: Callable[[int, str], Request]) -> None:
    def more(request: Request, found: Any) -> list[str]:
        given = request.get("inductance") or request.get("bvd", [None])[0]
        coils = {
            part.value for part in found.parts if part.kind == "L" and (part.crystal or "bvd" not in request)
        }
        assert len(coils) == 1 and given in (None, *coils)
        with warnings.catch_warnings(action="ignore"):
            ((*edges, ripple),) = request["pass_bands"]
            centre = math.sqrt(math.prod(edges))
            peer = max(
                signal.cheb1ord(edges, sorted([f, centre**2 / f]), ripple, loss, analog=True)[0]
                for low, high, loss in request["stop_bands"]
                for f in [low or high]
            )
        order = "Lower" if found.order < peer else "Equal" if found.order == peer else "Higher"
        return [order, *["Practical values"] * (excess(found._branches) <= 1)]

    columns, rows = [*COLUMNS, "Practical values", "Lower", "Equal", "Higher"], []
    for parts in ("ideal", "rounded", "real"):
        counts, seconds = tally(
            {k: make(k, parts) for k in seeds[: None if parts == "ideal" else len(seeds) // 2]}, more
        )
        rows.append([parts, *(counts[name] for name in columns), seconds])
        print(parts, "refusals:", {code: n for code, n in counts.items() if "-" in code})
    print_table(["Parts", *columns, "Time (s)"], rows)


def advice(seeds: range) -> Iterator[list[object]]:
    """Designs in the default form: those with a note on their parts or order, and where its advice leads."""
    counts = Counter[tuple[str, str]]()
    for seed in seeds:
        steep = response_request(seed // 2, "elliptic", False)
        request = steep if seed % 2 else coupled_request(seed, "ideal")
        request = {name: request[name] for name in ("pass_bands", "stop_bands")}
        found = synth.ladder(**request)
        for note in (x for x in found.notes if x.code in ("parts-cannot-be-bought", "elliptic-is-shorter")):
            counts[note.code, "Notes"] += 1
            for cure in note.cures:
                other = synth.ladder(**request | cure.arguments)
                ordinary = keeps(other) and excess(other._branches) <= 1
                nearer = keeps(other) and excess(other._branches) < excess(found._branches)
                counts[note.code, "Ordinary" if ordinary else "Nearer" if nearer else "No better"] += 1
    for code in sorted({code for code, _ in counts}):
        yield [
            code,
            len(seeds),
            *(counts[code, name] for name in ("Notes", "Ordinary", "Nearer", "No better")),
        ]


if __name__ == "__main__":
    count, first = (int(x) for x in [*sys.argv[1:3], *[200, 50_000][len(sys.argv[1:3]) :]])
    chosen, wanted = (
        range(first, first + count),
        sys.argv[3:] or ["responses", "coupled", "crystals", "advice"],
    )
    if "responses" in wanted:
        responses(chosen)
    for name, maker in (("coupled", coupled_request), ("crystals", crystal_request)):
        if name in wanted:
            resonators(chosen, maker)
    if "advice" in wanted:
        print_table(
            ["Note", "Masks", "Notes", "Advice gives practical values", "Nearer", "No better"], advice(chosen)
        )
