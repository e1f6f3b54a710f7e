"""The public function: a ladder from a mask, or from a sweep."""

from collections.abc import Sequence
from typing import Any

from synth.data.errors import InputError
from synth.data.mask import Bands
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.ladders.choice import choose
from synth.ladders.design import design
from synth.ladders.recovery import from_sweep
from synth.ladders.request import check_fit, check_orders, design_mask, flag, plan_of, stock_of
from synth.ladders.result import LadderDesign, LadderFit
from synth.ladders.search import MAX_ORDER, Search


def ladder(
    sweep: Sweep | Network | None = None,
    *,
    pass_bands: Bands | None = None,
    stop_bands: Bands | None = None,
    order: int | None = None,
    max_order: int | None = None,
    variable: str | None = None,
    f0: float | None = None,
    t_zeros: Sequence[float] | None = None,
    t_poles: Sequence[float] | None = None,
    bvd: Sequence[float] | None = None,
    z0: float | None = None,
    load: float | str | None = None,
    first: str | None = None,
    margin_in: str | None = None,
    inductor_q: float | None = None,
    capacitor_q: float | None = None,
    q_at: float | None = None,
    e_series: str | None = None,
    limit: float | None = None,
    progress: Progress = silent,
) -> LadderDesign | LadderFit:
    """The smallest LC ladder that keeps a mask, or the ladder that a sweep shows.

    Bands are (low in Hz, high in Hz, loss in dB). Every arm is a multiple of one lossless immittance T(s),
    so 1/|S21|² = 1 + K(−T²) with K a polynomial, and the mask is linear in K. An `order` is the number of
    arms: it is kept, and the margin maximised.

    T is chosen from the mask, or given: as a `variable` ("lowpass", "highpass", "bandpass", "bandstop")
    with or without its centre `f0`; by `t_zeros` and `t_poles` in hertz; or as a resonator's `bvd` model
    (Lm, Cm, C0). The source is `z0` ohms, by default 50, and so is the `load` unless it is a number or
    "free". The `first` arm is "series" or "shunt". `margin_in` says which bands get the margin: "both",
    "pass" or "stop". Parts may have a Q at the frequency `q_at`, and values of the `e_series` "E12", "E24"
    or "E96".

    With a `sweep`, only `order`, `q_at` and `limit`, the largest rms error that passes, apply.

    >>> found = ladder(pass_bands=[(0, 100e6, 0.5)], stop_bands=[(200e6, float("inf"), 40)], margin_in="stop")
    >>> found.order, [round(g, 4) for g in found.prototype]
    (5, [1.7058, 1.2296, 2.5408, 1.2296, 1.7058])
    """
    check_orders(order=order, max_order=max_order)
    shape: dict[str, Any] = {
        "variable": variable,
        "f0": f0,
        "t_zeros": t_zeros,
        "t_poles": t_poles,
        "bvd": bvd,
    }
    form: dict[str, Any] = {"z0": z0, "load": load, "first": first, "margin_in": margin_in}
    parts: dict[str, Any] = {"inductor_q": inductor_q, "capacitor_q": capacitor_q, "e_series": e_series}
    if sweep is not None:
        _refuse(
            "a mask",
            pass_bands=pass_bands,
            stop_bands=stop_bands,
            max_order=max_order,
            **shape,
            **form,
            **parts,
        )
        check_fit(q_at, limit)
        return from_sweep(as_sweep(sweep), order=order, q_at=q_at, limit=limit, progress=progress)
    _refuse("a sweep", limit=limit)
    if order and max_order and order > max_order:
        raise InputError(f"--order {order} is above --max-order {max_order}", "Give only one of them.")
    mask = design_mask(*(() if bands is None else bands for bands in (pass_bands, stop_bands)))
    plan = plan_of(**form, stock=stock_of(mask, q_at=q_at, **parts))
    choice = choose(mask, **{name: value for name, value in shape.items() if value is not None})
    return design(Search(mask, choice, plan.mismatch, progress), plan, order, max_order or MAX_ORDER)


def _refuse(other_use: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{flag(name)} is only for a ladder from {other_use}", "Leave it out.")
