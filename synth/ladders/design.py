"""From a mask to the smallest ladder that keeps it."""

from collections.abc import Iterator

import numpy as np

from synth.darlington.cascade.sections import parts
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.ladders.building import Build, Plan, WrongFirstArm, builds
from synth.ladders.inspection import ROUNDING_DB
from synth.ladders.programme import Optimum
from synth.ladders.result import BandMargin, LadderDesign, parts_list
from synth.ladders.search import MAX_ORDER, Search

_SPARE_ORDERS = 2  # Tried above the least, if real parts miss the mask.
_BINDING_DB = 1e-3
_AWKWARD_SPREAD = 300  # Prototype values further apart than this make parts that are hard to buy.


def design(search: Search, plan: Plan, order: int | None, max_order: int) -> LadderDesign:
    """The ladder of a given order, or of the least that keeps the mask."""
    lowest = order or _least_order(search, max_order)
    orders = range(lowest, order + 1 if order else min(lowest + _SPARE_ORDERS, max_order) + 1)
    tried: list[Build] = []
    for build in _builds(search, plan, orders):
        tried.append(build)
        if build.passed or plan.stock.ideal:
            break
    least = tried[0].optimum.order
    smallest = (build for build in tried if build.optimum.order == least)
    best = tried[-1] if tried[-1].passed else min(smallest, key=lambda build: build.shortfall_db)
    return _result(search, plan, best, least)


def _builds(search: Search, plan: Plan, orders: range) -> Iterator[Build]:
    """The ladders of each order that can start with the plan's arm; at least one."""
    refusals = []
    for order in orders:
        try:
            yield from builds(search.mask, _solved(search, order), plan)
        except WrongFirstArm as refusal:
            refusals.append(refusal)
    if len(refusals) == len(orders):
        raise refusals[0]


def _least_order(search: Search, max_order: int) -> int:
    least = search.least_order()
    if least is not None and least <= max_order:
        return least
    cure = (
        "Widen the gap between them, or ease a limit."
        if least is None
        else "Ease them, or raise --max-order."
    )
    hardest = _hardest(search, search.best(least or MAX_ORDER))
    raise InputError(f"{_needs(search, least)}, and the largest allowed is {max_order}{hardest}", cure)


def _needs(search: Search, least: int | None) -> str:
    if least is not None:
        return f"the mask needs order {least}"
    estimate = search.chebyshev_order() or 0
    bound = f"of about {estimate}" if estimate > MAX_ORDER and search.best(MAX_ORDER).levels.uniform else ""
    ceiling = f" (a Chebyshev response needs {estimate})" if estimate > MAX_ORDER else ""
    return f"the mask needs an order {bound or f'above {MAX_ORDER}{ceiling}'}"


def _hardest(search: Search, optimum: Optimum) -> str:
    names = [str(band) for band, binds in zip(search.mask.bands, _binding(optimum), strict=True) if binds]
    return f"; it is set by {' and '.join(names)}"


def _solved(search: Search, order: int) -> Optimum:
    optimum = search.best(order)
    if optimum.spectrum is None:
        raise InputError(
            f"no ladder of order {order} keeps the pass bands between these terminations: "
            f"{_needs(search, search.least_order())}",
            "Leave --order out.",
        )
    return optimum


def _binding(optimum: Optimum) -> Array:
    """The pass bands that K touches, and the stop bands that set the margin."""
    passes = optimum.levels.passes
    if optimum.spectrum is None:
        return passes
    spare = optimum.spectrum.spare_db(optimum.levels)
    return np.asarray(spare <= np.where(passes, spare[passes].min(), optimum.margin_db) + _BINDING_DB)


def _result(search: Search, plan: Plan, build: Build, least: int) -> LadderDesign:
    optimum, variable = build.optimum, build.optimum.levels.variable
    found = zip(build.margins.tolist(), build.places.tolist(), _binding(optimum).tolist(), strict=True)
    advice = "" if build.passed else _advice(search, plan, build)
    return LadderDesign(
        order=optimum.order,
        parts=parts_list(build.built, plan.stock.q_at, exact=[float(p.value) for p in parts(build.exact)]),
        z0=build.z0,
        q_at=plan.stock.q_at,
        checks=(Check("ladder against mask", build.shortfall_db, ROUNDING_DB, "worst miss, dB", advice),),
        notes=tuple(_notes(build, least)),
        _branches=build.built,
        margin_db=optimum.margin_db,
        bands=tuple(BandMargin(*band, *more) for band, more in zip(search.mask.bands, found, strict=True)),
        prototype=build.prototype.values,
        variable=variable.kind,
        t_zeros=variable.zeros,
        t_poles=variable.poles,
        _mask=search.mask,
    )


def _advice(search: Search, plan: Plan, build: Build) -> str:
    missed = f"It misses {search.mask.bands[build.margins.argmin()]}"
    if not build.optimum.feasible:
        return f"{missed}: {_needs(search, search.least_order())}."
    if plan.stock.ideal:
        return f"{missed}, as its values need more digits than a netlist holds."
    cures = ["a finer series"] * (plan.stock.e_series not in (None, "E96"))
    cures += ["exact values and trimmers"] * (plan.stock.e_series is not None)
    cures += ["a higher Q"] * any(part.dissipation for part in parts(build.built))
    return f"{missed}, which ideal parts keep. Try {', '.join(cures)}, or an easier limit."


def _notes(build: Build, least: int) -> Iterator[str]:
    if build.optimum.order > least:
        yield f"Ideal parts need only order {least}, but with these parts no such ladder was found."
    if build.z0[0] != build.z0[1]:
        yield f"The load must be {build.z0[1]:.6g} Ω, and S-parameters at port 2 are referred to that."
    if (spread := max(build.prototype.values) / min(build.prototype.values)) > _AWKWARD_SPREAD:
        yield (
            f"The prototype's values span a ratio of {spread:.2g}, which is hard to build. "
            "A wider pass band, or a T(s) with a zero inside it, gives tamer values."
        )
