"""From a mask to the smallest ladder that keeps it, and what to say when none does.

The search gives the least order for ideal parts. If real parts miss the mask at that order, the margin is
shared out in other ways, and then a few more arms are tried.
"""

from collections.abc import Iterator

import numpy as np

from synth.darlington.cascade.sections import parts
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.ladders.programme import Optimum
from synth.ladders.realisation import E_SERIES, ROUNDING_DB, BuildOptions, Realisation, realisations
from synth.ladders.result import BandMargin, LadderDesign, parts_list
from synth.ladders.search import MAX_ORDER, Search

_SPARE_ORDERS = 2  # Tried above the least: two, since the terminations may allow only every other order.
_BINDING_DB = 1e-3  # A band binds if its margin is this near the least, which is well above rounding.
_AWKWARD_SPREAD = 300  # Prototype values further apart than this make parts that are hard to buy.


def design(search: Search, options: BuildOptions, order: int | None, max_order: int) -> LadderDesign:
    """The ladder of a given order, or of the least that keeps the mask."""
    lowest = order or _least_order(search, max_order)
    orders = range(lowest, order + 1 if order else min(lowest + _SPARE_ORDERS, max_order) + 1)
    tried: list[Realisation] = []
    for ladder in _ladders(search, options, orders, max_order):
        tried.append(ladder)
        if ladder.passed or options.components.ideal:
            break
    least = tried[0].optimum.order
    smallest = (ladder for ladder in tried if ladder.optimum.order == least)
    best = tried[-1] if tried[-1].passed else min(smallest, key=lambda ladder: ladder.shortfall_db)
    return _result(search, options, best, least, max_order)


def _least_order(search: Search, max_order: int) -> int:
    least = search.least_order()
    if least is not None and least <= max_order:
        return least
    binds = _binding(search.best(least or MAX_ORDER))
    raise refusal(
        "mask-too-steep",
        "{need}, and the largest allowed is {most}; it is set by {bands}",
        "Ease them, or raise {arg.max_order}." if least else "Widen the gap between them, or ease a limit.",
        *([Call(max_order=least)] if least else []),
        need=_order_needed(search, least),
        order=least,
        most=max_order,
        bands=" and ".join(
            str(band) for band, binding in zip(search.mask.bands, binds, strict=True) if binding
        ),
    )


def _order_needed(search: Search, least: int | None) -> Finding:
    """A clause that gives the least order, or an estimate of it."""
    if least is not None:
        return Finding("order-needed", "the mask needs order {order}", order=least)
    estimate = search.chebyshev_order() or 0
    if estimate <= MAX_ORDER:
        text = "the mask needs an order above {most}"
    elif search.best(MAX_ORDER).mapped.uniform:
        text = "the mask needs an order of about {estimate}"
    else:
        text = "the mask needs an order above {most} (a Chebyshev response needs {estimate})"
    return Finding("order-needed", text, most=MAX_ORDER, estimate=estimate)


def _order_cures(least: int | None, max_order: int) -> list[Call]:
    """The call that lets the search choose the order, if it finds one."""
    if least is None:
        return []
    return [Call(order=None) if least <= max_order else Call(order=None, max_order=least)]


def _ladders(search: Search, options: BuildOptions, orders: range, max_order: int) -> Iterator[Realisation]:
    """The ladders of each order that can start with the chosen arm; at least one."""
    errors = []
    for order in orders:
        optimum = search.best(order)
        if optimum.polynomial is None:
            least = search.least_order()
            raise refusal(
                "order-against-terminations",
                "no ladder of order {order} keeps the pass bands between these terminations: {need}",
                "Leave {arg.order} out.",
                *_order_cures(least, max_order),
                order=order,
                need=_order_needed(search, least),
            )
        try:
            yield from realisations(search.mask, optimum, options)
        except InputError as error:
            if error.finding.code != "wrong-first-arm":
                raise
            errors.append(error)
    if len(errors) == len(orders):
        raise errors[0]


def _binding(optimum: Optimum) -> Array:
    """The pass bands that K touches, and the stop bands that set the margin."""
    passes = optimum.mapped.passes
    if optimum.polynomial is None:
        return passes
    spare = optimum.polynomial.margins_db(optimum.mapped)
    return np.asarray(spare <= np.where(passes, spare[passes].min(), optimum.margin_db) + _BINDING_DB)


def _result(
    search: Search, options: BuildOptions, ladder: Realisation, least: int, max_order: int
) -> LadderDesign:
    optimum, variable = ladder.optimum, ladder.optimum.mapped.variable
    found = zip(ladder.margins.tolist(), ladder.places.tolist(), _binding(optimum).tolist(), strict=True)
    advice = NO_ADVICE if ladder.passed else _advice(search, options, ladder, max_order)
    return LadderDesign(
        order=optimum.order,
        parts=parts_list(
            ladder.built, options.components.q_at, exact=[float(p.value) for p in parts(ladder.exact)]
        ),
        z0=ladder.z0,
        q_at=options.components.q_at,
        checks=(Check("ladder against mask", ladder.shortfall_db, ROUNDING_DB, "worst miss, dB", advice),),
        notes=tuple(_notes(ladder, least)),
        _branches=ladder.built,
        margin_db=optimum.margin_db,
        bands=tuple(BandMargin(*band, *more) for band, more in zip(search.mask.bands, found, strict=True)),
        prototype=ladder.prototype.values,
        variable=variable.kind,
        t_zeros=variable.zeros,
        t_poles=variable.poles,
        _mask=search.mask,
    )


def _advice(search: Search, options: BuildOptions, ladder: Realisation, max_order: int) -> Finding:
    """Why a ladder misses the mask."""
    band, series = str(search.mask.bands[ladder.margins.argmin()]), options.components.e_series
    if not ladder.optimum.feasible:
        least = search.least_order()
        need, cures = _order_needed(search, least), _order_cures(least, max_order)
        return Finding(
            "too-few-arms", "It misses {band}: {need}.", "", *cures, band=band, need=need, order=least
        )
    if options.components.ideal:
        text = "It misses {band}, as its values need more digits than a netlist holds."
        return Finding("values-too-sensitive", text, band=band)
    finer = [name for name, values in E_SERIES.items() if series and len(values) > len(E_SERIES[series])]
    remedies = ["a finer series"] * bool(finer) + ["exact values and trimmers"] * bool(series)
    remedies += ["a higher Q"] * any(part.dissipation for part in parts(ladder.built))
    return Finding(
        "real-parts-miss-mask",
        "It misses {band}, which ideal parts keep.",
        "Try {remedies}, or an easier limit.",
        *[Call(e_series=name) for name in ([*finer, None] if series else [])],
        band=band,
        remedies=remedies,
    )


def _notes(ladder: Realisation, least: int) -> Iterator[Finding]:
    if ladder.optimum.order > least:
        text = "Ideal parts need only order {order}, but with these parts no such ladder was found."
        yield Finding("extra-arms", text, order=least)
    if ladder.z0[0] != ladder.z0[1]:
        text = "The load must be {load:.6g} Ω, and S-parameters at port 2 are referred to that."
        yield Finding("unequal-load", text, load=ladder.z0[1])
    if (spread := max(ladder.prototype.values) / min(ladder.prototype.values)) > _AWKWARD_SPREAD:
        yield Finding(
            "wide-value-spread",
            "The prototype's values span a ratio of {spread:.2g}, which is hard to build.",
            "A wider pass band, or a T(s) with a zero inside it, gives values that are closer together.",
            spread=spread,
        )
