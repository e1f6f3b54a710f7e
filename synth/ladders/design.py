"""From a mask to the smallest ladder that keeps it, and what to say when none does.

The search gives the least order for ideal parts. If real parts miss the mask at that order, the margin is
shared out in other ways, and then a few more arms are tried. If a response with traps would have a negative
part, its farthest traps are left out one by one, and then the order is raised.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from synth.darlington.cascade.sections import Branch, parts, resonances
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.mask import Mask
from synth.ladders.components import E_SERIES, BuildOptions, Components
from synth.ladders.margins import ROUNDING_DB
from synth.ladders.programme import Optimum
from synth.ladders.realisation import Built, Realisation, realisations
from synth.ladders.responses import TRAPPED, best_response
from synth.ladders.result import BandMargin, LadderDesign, parts_list
from synth.ladders.search import MAX_ORDER, Search
from synth.ladders.variable import Variable

SPARE_ORDERS = 2  # Tried above the least: two, since the terminations may allow only every other order.
_BINDING_DB = 1e-3  # A band binds if its margin is this near the least, which is well above rounding.
_AWKWARD_SPREAD = 300  # Prototype values further apart than this make parts that are hard to buy.


def design(search: Search, options: BuildOptions, order: int | None, max_order: int) -> LadderDesign:
    """The ladder of a given order, or of the least that meets the mask."""
    lowest = order or _least_order(search, max_order)
    tried: list[Realisation] = []
    for ladder in _ladders(search, options, lowest, bool(order), max_order):
        tried.append(ladder)
        if ladder.passed or options.components.ideal:
            break
    least = tried[0].optimum.order
    smallest = (ladder for ladder in tried if ladder.optimum.order == least)
    best = tried[-1] if tried[-1].passed else min(smallest, key=lambda ladder: ladder.shortfall_db)
    return _result(search, options, best, (lowest, least), max_order)


def _least_order(search: Search, max_order: int) -> int:
    least = search.least_order()
    if least is not None and least <= max_order:
        return least
    if least is None and search.response == "bessel":
        raise refusal(
            "bessel-too-gentle",
            "no Bessel response meets this mask: at any order, its roll-off is no steeper than a Gaussian's",
            "Allow more insertion loss, widen the transition band, or choose another {arg.response}.",
            Call(response="butterworth"),
            Call(response=None),
        )
    binds = _binding(search.best(least or MAX_ORDER))
    raise refusal(
        "mask-too-steep",
        "{need}, and the largest allowed is {most}; the limiting bands are {bands}",
        "Relax them, or raise {arg.max_order}." if least else "Widen the transition band, or relax a limit.",
        *([Call(max_order=None if search.response in TRAPPED else least)] if least else []),
        response=search.response,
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
    if search.response == "bessel":
        return Finding("order-needed", "no Bessel response meets the mask")
    estimate = (search.response == "chebyshev" and search.chebyshev_order()) or 0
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


def _ladders(
    search: Search, options: BuildOptions, lowest: int, fixed: bool, max_order: int
) -> Iterator[Realisation]:
    """The ladders of the first few orders that have positive parts and the chosen first arm; at least one."""
    errors, tried = [], 0
    for order in range(lowest, (lowest if fixed else max_order) + 1):
        if tried > SPARE_ORDERS:
            break
        optimum = search.best(order)
        if optimum.polynomial is None:
            least = search.least_order()
            raise refusal(
                "order-against-terminations",
                "no ladder of order {order} meets the passband limits between these terminations: {need}",
                "Leave {arg.order} out.",
                *_order_cures(least, max_order),
                order=order,
                need=_order_needed(search, least),
            )
        try:
            ladders = _positive(search, optimum, options, fixed)
            if first := next(ladders, None):
                tried += 1
                yield first
                yield from ladders
        except InputError as error:
            if error.finding.code != "wrong-first-arm":
                raise
            errors.append(error)
            tried += 1
    if not tried:
        cause = "up to order {most}, every such ladder that meets the mask has a negative element"
        advice, cures = "Raise {arg.max_order}, or choose another {arg.response}.", [Call(max_order=None)]
        raise refusal(
            "negative-parts", cause, advice, *cures, Call(response=None, max_order=None), most=max_order
        )
    if len(errors) == tried:
        raise errors[0]


def _positive(search: Search, optimum: Optimum, options: BuildOptions, fixed: bool) -> Iterator[Realisation]:
    """The ladders with the most traps that leave every part positive. At a `fixed` order they may miss."""
    for traps in range(_traps(optimum), -1, -1):
        if traps < _traps(optimum):
            optimum = best_response(search.response, optimum.mapped, optimum.order, traps)
            if not (fixed or optimum.feasible):
                return
        ladders = realisations(search.mask, optimum, options)
        if first := next(ladders, None):
            yield first
            yield from ladders
            return


def _traps(optimum: Optimum) -> int:
    return len(optimum.polynomial.poles) if optimum.polynomial else 0


def _binding(optimum: Optimum) -> Array:
    """The passbands that K touches, and the stopbands that set the margin."""
    passes = optimum.mapped.passes
    if optimum.polynomial is None:
        return passes
    spare = optimum.polynomial.margins_db(optimum.mapped)
    return np.asarray(spare <= np.where(passes, spare[passes].min(), optimum.margin_db) + _BINDING_DB)


def as_design(
    mask: Mask,
    ladder: Built,
    options: BuildOptions,
    variable: Variable,
    advice: Finding,
    *,
    order: int,
    least: int,
    notes: Sequence[Finding],
    binds: Array,
    **fields: Any,
) -> LadderDesign:
    """The result for a ladder of either form. With ideal parts, its order could have been the `least`."""
    found = zip(ladder.margins.tolist(), ladder.places.tolist(), binds.tolist(), strict=True)
    q_at, advice = options.components.q_at, NO_ADVICE if ladder.passed else advice
    text = "Ideal parts need only order {order}. The order was raised to allow for their loss or rounding."
    return LadderDesign(
        order=order,
        parts=parts_list(ladder.built, q_at, exact=[float(part.value) for part in parts(ladder.exact)]),
        z0=ladder.z0,
        q_at=q_at,
        checks=(
            Check("ladder against mask", ladder.shortfall_db, ROUNDING_DB, "worst shortfall, dB", advice),
        ),
        notes=(*[Finding("extra-arms", text, order=least)] * (order > least), *_load_notes(ladder), *notes),
        _branches=ladder.built,
        bands=tuple(BandMargin(*band, *more) for band, more in zip(mask.bands, found, strict=True)),
        variable=variable.kind,
        t_zeros=variable.zeros,
        t_poles=variable.poles,
        approximation=options.response,
        _mask=mask,
        **fields,
    )


def _result(
    search: Search, options: BuildOptions, ladder: Realisation, orders: tuple[int, int], max_order: int
) -> LadderDesign:
    """The `orders` are the least of any parts, and of positive ones."""
    optimum, variable = ladder.optimum, ladder.optimum.mapped.variable
    return as_design(
        search.mask,
        ladder,
        options,
        variable,
        NO_ADVICE if ladder.passed else _advice(search, options, ladder, max_order),
        order=optimum.order,
        least=orders[1],
        notes=list(_notes(search, ladder, *orders)),
        binds=_binding(optimum),
        margin_db=optimum.margin_db,
        prototype=ladder.prototype.values,
        form="direct",
        zeros=tuple(sorted(w / (2 * math.pi) for w in resonances(_trap_arms(ladder)))),
    )


def _trap_arms(ladder: Realisation) -> list[Branch]:
    return [arm for arm, zero in zip(ladder.exact, ladder.prototype.zeros, strict=True) if zero < math.inf]


def _advice(search: Search, options: BuildOptions, ladder: Realisation, max_order: int) -> Finding:
    """Why a ladder misses the mask."""
    band = str(search.mask.bands[ladder.margins.argmin()])
    if not ladder.optimum.feasible and search.best(ladder.optimum.order).feasible:
        text = "The ladder misses {band}: at this order, meeting it would take a negative element."
        return Finding("negative-parts", text, "Leave {arg.order} out.", Call(order=None), band=band)
    if not ladder.optimum.feasible:
        least = search.least_order()
        need, cures = _order_needed(search, least), _order_cures(least, max_order)
        return Finding(
            "too-few-arms", "The ladder misses {band}: {need}.", "", *cures, band=band, need=need, order=least
        )
    return real_parts_advice(band, ladder, options.components)


def real_parts_advice(band: str, ladder: Built, components: Components) -> Finding:
    """Why a ladder misses a band that ideal parts keep."""
    series = components.e_series
    if components.ideal and not any(part.dissipation for part in parts(ladder.built)):
        text = "The ladder misses {band}, because its values need more digits than a netlist holds."
        return Finding("values-too-sensitive", text, "Widen the passband, or relax the mask.", band=band)
    finer = [name for name, values in E_SERIES.items() if series and len(values) > len(E_SERIES[series])]
    remedies = ["a finer E-series"] * bool(finer) + ["exact values and trimmers"] * bool(series)
    remedies += ["a higher Q"] * any(part.dissipation for part in parts(ladder.built))
    return Finding(
        "real-parts-miss-mask",
        "With its parts' loss or rounding, the ladder misses {band}. Ideal parts meet it.",
        "Try {remedies}, or a looser limit.",
        *[Call(e_series=name) for name in ([*finer, None] if series else [])],
        band=band,
        remedies=remedies,
    )


def _load_notes(ladder: Built) -> Iterator[Finding]:
    if ladder.z0[0] != ladder.z0[1]:
        text = "The load must be {load:.6g} Ω, and S-parameters at port 2 are referred to that."
        yield Finding("unequal-load", text, load=ladder.z0[1])


def _notes(search: Search, ladder: Realisation, lowest: int, least: int) -> Iterator[Finding]:
    order, most = ladder.optimum.order, _traps(search.best(ladder.optimum.order))
    if least > lowest and search.response in TRAPPED:
        text = "The response needs only order {order}, but every such ladder tried had a negative element."
        yield Finding("order-raised-for-positive-parts", text, order=lowest)
    if _traps(ladder.optimum) < most:
        text = (
            "With the usual {most:#transmission zero} for order {order}, an element is negative in every "
            "sequence of the traps. This ladder has {traps} instead, with the rest moved to infinity."
        )
        yield Finding("fewer-traps", text, most=most, order=order, traps=_traps(ladder.optimum))
    if (spread := max(ladder.prototype.values) / min(ladder.prototype.values)) > _AWKWARD_SPREAD:
        yield Finding(
            "wide-value-spread",
            "The low-pass prototype's g-values span a ratio of {spread:.2g}, which is hard to build.",
            "Widen the passband, or choose a frequency transformation that is centred on it.",
            spread=spread,
        )
