"""The lossless prototypes that may lie behind a lossy filter, the likeliest and the shortest first.

| Filter | Prototype |
|---|---|
| Lumped parts | Its ladder, without the loss and the strays |
| Coupled resonators | The sections of its coupling matrix, without the loss |
| Anything else | The sections that the data give if every part has the same dissipation |
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix, transmission_zeros
from synth.darlington.cascade.identification import MAX_DEGREE
from synth.darlington.cascade.recovery import check_degree, fewest_points, recover
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import (
    Coupled,
    Section,
    Sections,
    Transformer,
    parts,
    resonances,
    scaled,
)
from synth.darlington.cascade.synthesis import check_own_order, matrix_sections
from synth.darlington.sources import reciprocal_sweep
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.estimation.thinning import arc_length
from synth.extraction import extract
from synth.ladders.recovery import from_sweep
from synth.ladders.result import lossless_ladder

# Zeros are kept up to so many times the sweep's end, in turn. One far beyond it only tilts the skirts.
_REACHES = 1.2, 3.0, np.inf
_WIDE = 1.2  # A passband whose edges have a larger ratio is likelier to be of lumped parts.
_LEVELS = 30.0  # The factor by which the impedance may sink along coupled sections before it is raised again.
_TILTS = 0, -2, 2, -4, 4  # Zeros that are moved from infinity to DC, which tilts them with no more parts.


class Prototype(NamedTuple):
    """Sections of some `degree`, for a `sweep` over the span where they may hold.

    `dissipation` is the typical ω/Q of an inductor and of a capacitor, and `centre` the frequency at which Q
    is stated. `ports` says what may lie at the ports: "phases" that are constant, "cables" that delay and
    lose, or "both". The port extensions `feeds` are already removed from the sweep.
    """

    sections: Sections
    degree: int
    sweep: Sweep
    dissipation: tuple[float, float]
    centre: float
    ports: Literal["phases", "cables", "both"]
    feeds: tuple[PortExtension, ...] = ()


def of_matrix(matrix: CouplingMatrix, sweep: Sweep, order: int | None) -> Iterator[Prototype]:
    """Those of a coupling matrix whose response is `sweep`: without its far zeros, and then with them."""
    check_own_order(order, 2 * matrix.order, "matrix")
    check_degree(2 * matrix.order)
    lossless = CouplingMatrix(matrix.values, matrix.f0, matrix.bw)
    ideal = Sweep(sweep.frequency, lossless.response(sweep.frequency), sweep.z0)
    end, zeros = abs(matrix.band.lowpass(sweep.frequency[[0, -1]])).max(), abs(transmission_zeros(lossless))
    reaches = {(zeros <= reach * end).sum(): reach * end for reach in _REACHES}
    rate = float(np.pi * matrix.f0 * np.mean(1 / matrix.unloaded_q))  # Half the loss is in each kind of part.
    for reach, tilt in product(reaches.values(), _TILTS):
        if abs(tilt) >= max(matrix.order - (zeros <= reach).sum(), 1):
            continue
        with suppress(InputError, ZeroDivisionError):
            sections = matrix_sections(lossless, ideal, reach=reach, tilt=tilt)
            if all(0 < part.value < np.inf for part in parts(sections)):
                yield Prototype(
                    _levelled(sections), 2 * matrix.order, sweep, (rate, rate), matrix.f0, "phases"
                )


def _levelled(sections: Sections) -> Sections:
    """The same two-port, with its last transformer shared out along it.

    In a narrow band each coupled section lowers the impedance, until no simulator can resolve the values.
    """
    *rest, last = sections
    if not isinstance(last, Transformer):
        return sections
    done: list[Section] = []
    first, ratio = None, last.ratio
    for section in rest:
        [section] = scaled([section], (ratio / last.ratio) ** 2)
        if isinstance(section, Coupled):
            first = first or section.capacitor.value
            if (sunk := section.capacitor.value / first) > _LEVELS:
                done.append(Transformer(sunk**-0.5))
                [section], ratio = scaled([section], sunk), ratio * sunk**0.5
        done.append(section)
    return *done, Transformer(ratio)


def of_sweep(sweep: Sweep, order: int | None, progress: Progress) -> Iterator[Prototype]:
    """Those of a measured two-port. If it has none, a fault that it may have is raised."""
    found = False
    for prototype in _of_filter(sweep, order, progress):
        found = True
        yield prototype
    try:
        yield from _of_polynomials(reciprocal_sweep(sweep, (2,), fewest_points(order)), order, progress)
    except InputError:
        if not found:
            raise


def _of_filter(sweep: Sweep, order: int | None, progress: Progress) -> Iterator[Prototype]:
    """The ladder comes first in a wide band, and in a narrow one before any coupled inductors."""
    through = abs(sweep.s[:, [1, 0], [0, 1]]).max(axis=1)
    passing, ladder = sweep.frequency[through >= through.max() / 2], _of_ladder(sweep, order, progress)
    if passing[-1] > _WIDE * passing[0]:
        yield from ladder
    for prototype in _of_resonators(sweep, order, progress):
        if any(isinstance(section, Coupled) for section in prototype.sections):
            yield from ladder
        yield prototype
    yield from ladder


def _of_resonators(sweep: Sweep, order: int | None, progress: Progress) -> Iterator[Prototype]:
    if order and order % 2:
        return
    with suppress(InputError):
        found = extract(sweep, order=order and order // 2, progress=progress)
        cables = extend_ports(np.ones_like(found.sweep.s), found.feeds, found.sweep.frequency)
        data = replace(found.sweep, s=found.sweep.s / cables)
        yield from (x._replace(ports="both", feeds=found.feeds) for x in of_matrix(found.matrix, data, None))


def _of_ladder(sweep: Sweep, order: int | None, progress: Progress) -> Iterator[Prototype]:
    """An arm has one pole or two, so the ladder is found first and its poles are counted after."""
    for arms in [None, order, order // 2] if order else [None]:
        try:
            found = from_sweep(sweep, order=arms or None, q_at=None, limit=None, progress=progress)
        except InputError:
            continue
        sections, data = lossless_ladder(found)
        if order in (None, degree := _degree(sections, found.q_at)):
            coil, capacitor = (
                2
                * np.pi
                * found.q_at
                * float(np.median([1 / x.q for x in found.parts if x.kind == kind] or [0]))
                for kind in "LC"
            )
            yield Prototype(sections, degree, data, (coil, capacitor), found.q_at, "cables", found.extensions)
            return


def _degree(ladder: Sections, centre: float) -> int:
    """A lossless ladder has a pole for each transmission zero. The skirts' slopes count those at each end."""
    through = abs(
        scattering(ladder, lumped_points(centre * np.array([1e-5, 1e-4, 1e4, 1e5])), (50, 50))[:, 1, 0]
    )
    return round(np.log10(through[1] / through[0] * through[2] / through[3])) + 2 * len(resonances(ladder))


def _of_polynomials(sweep: Sweep, order: int | None, progress: Progress) -> Iterator[Prototype]:
    if (order or 0) > MAX_DEGREE:
        return
    found = recover(
        lumped_points(sweep.frequency), sweep.s, sweep.z0, order=order, lossy=True, progress=progress
    )
    if found and (members := parts(found.sections)):
        rate = float(np.mean([part.dissipation for part in members]))
        centre = float(np.interp(0.5, arc_length(sweep.s.reshape(len(sweep.s), -1)), sweep.frequency))
        yield Prototype(found.sections, found.degree, sweep, (rate, rate), centre, "cables")
