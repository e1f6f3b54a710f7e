"""`ladder`, and the validation of its arguments. A mask goes on to `design`, and a sweep to `recovery`."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from synth.darlington.sources import Source
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.data.mask import FREQUENCY_RANGE, Bands, Mask, Specification
from synth.data.progress import Progress, silent
from synth.ladders.advice import advised
from synth.ladders.components import E_SERIES, BuildOptions, Components
from synth.ladders.coupled import coupled_design
from synth.ladders.design import design
from synth.ladders.realisation import SHARES
from synth.ladders.recovery import from_sweep
from synth.ladders.responses import RESPONSES, TRAPPED
from synth.ladders.result import LadderDesign, LadderFit
from synth.ladders.search import MAX_ORDER, Search
from synth.ladders.variable import choose_variable, cutoffs

_VARIABLE = ("variable", "f0", "t_zeros", "t_poles")
_OHMS = (1e-3, 1e7)  # Terminations. Beyond these, a unit is wrong.
_HENRIES = (1e-15, 1e6)
_ERRORS = (1e-15, 2.0)  # Limits on the error in S: from rounding, to the most by which two passive S differ.
_QUALITY = (1.0, math.inf)  # A part with a lower Q is more a resistor than a reactance.
_NARROWEST = 1e-7  # In a relatively narrower passband, rounding the parts to 16 digits shows in the loss.


def ladder(
    sweep: Source | None = None,
    *,
    pass_bands: Bands | None = None,
    stop_bands: Bands | None = None,
    order: int | None = None,
    max_order: int | None = None,
    response: str | None = None,
    form: str | None = None,
    inductance: float | None = None,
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
    """Design the smallest LC ladder that meets a mask, or find a built ladder's parts from its sweep.

    A design is a low-pass prototype under a frequency transformation T(s), the immittance of a lossless
    one-port. T is chosen from the mask, unless it is given in one of three ways: by `variable` and `f0`, by
    `t_zeros` and `t_poles`, or by `bvd`.

    Parameters
    ----------
    sweep : Sweep, skrf.Network, RationalModel or CouplingMatrix, optional
        A two-port whose parts are wanted, in place of a mask. S11 and S21 are enough, and cables need not be
        calibrated out. Only `order`, `q_at` and `limit` then apply.
    pass_bands, stop_bands : list of tuple, optional
        The mask. Each band is (low in Hz, high in Hz, limit in dB), and may start at 0 or end at infinity.
        The limit is a passband's largest insertion loss, or a stopband's least rejection.
    order : int, optional
        The number of arms, or of coupled resonators, for which the margin is then maximised. By default it is
        the least that meets the mask, or the number that the sweep shows.
    max_order : int, optional
        A mask that needs more arms is refused. It is at most, and by default, 50.
    response : {"chebyshev", "elliptic", "inverse-chebyshev", "butterworth", "bessel"}, optional
        The approximation; by default "chebyshev".
    form : {"direct", "coupled"}, optional
        By default "direct", the transformed prototype. "coupled" gives a band-pass of capacitively coupled
        resonators with equal inductors, or of identical crystals if `bvd` is given.
    inductance : float, optional
        The value of every inductor in henries, which implies the coupled form. By default it is an E12 value
        that gives practical capacitors.
    variable : {"lowpass", "highpass", "bandpass", "bandstop"}, optional
        The kind of frequency transformation.
    f0 : float, optional
        The centre of a band-pass or band-stop transformation, in hertz. By default it is placed for the
        largest margin.
    t_zeros, t_poles : list of float, optional
        The zeros of T, which lie in passbands, and its poles, which are transmission zeros; in hertz.
    bvd : tuple of float, optional
        T as a resonator's Butterworth-Van Dyke model: Lm in henries, and Cm and C0 in farads. In the
        coupled form it is the crystal itself, and Rm in ohms may follow.
    z0 : float, optional
        The source resistance in ohms; by default 50.
    load : float or "free", optional
        The load in ohms, or "free" for the one with the largest margin. By default it is `z0`, and so is a
        free load in the coupled form.
    first : {"series", "shunt"}, optional
        The arm at port 1. By default it is in series, unless the load forbids that or a low-pass has traps.
    margin_in : {"both", "pass", "stop"}, optional
        Whether the margin is shared (the default), or goes to the passbands or to the stopbands. "stop" gives
        the textbook values.
    inductor_q, capacitor_q : float, optional
        The parts' unloaded Q at `q_at`. By default they are lossless.
    q_at : float, optional
        The frequency at which Q is given or reported, in hertz. By default it is the cutoff or the centre.
    e_series : {"E12", "E24", "E96"}, optional
        The E-series to which the values are rounded.
    limit : float, optional
        For a sweep, the largest rms error in S that passes. By default it is 0.025 for a ladder with loss and
        0.002 for one without, or twice the noise if that is more, up to 0.05.
    progress : callable, optional
        Called with the number of steps done, and their total if that is known.

    Returns
    -------
    Ladder
        The parts and the checks. A ladder that misses the mask or the data is returned too, with `passed`
        false.

    Raises
    ------
    InputError
        If the mask contradicts itself or needs too many arms, or if no ladder fits the sweep.

    References
    ----------
    A. Perodou, A. Korniienko, G. Scorletti and I. O'Connor, "Design Method of Passive Ladder Filters using a
    Generalised Variable", XXXIII Conference on Design of Circuits and Integrated Systems, Lyon, 2018.

    Examples
    --------
    >>> found = ladder(pass_bands=[(0, 100e6, 0.5)], stop_bands=[(200e6, float("inf"), 40)], margin_in="stop")
    >>> found.order, [round(g, 4) for g in found.prototype]
    (5, [1.7058, 1.2296, 2.5408, 1.2296, 1.7058])
    >>> ladder(found.to_network()).order
    5
    >>> ladder(pass_bands=[(0, 30e6, 0.1)], stop_bands=[(36e6, float("inf"), 60)], response="elliptic").order
    9
    """
    _check_orders(order=order, max_order=max_order)
    wanted = _given(pass_bands=pass_bands, stop_bands=stop_bands, max_order=max_order)
    wanted |= _given(variable=variable, f0=f0, t_zeros=t_zeros, t_poles=t_poles, bvd=bvd)
    wanted |= _given(z0=z0, load=load, first=first, margin_in=margin_in)
    wanted |= _given(inductor_q=inductor_q, capacitor_q=capacitor_q, e_series=e_series)
    wanted |= _given(response=response, form=form, inductance=inductance)
    if sweep is not None:
        if wanted:
            cause, advice = "{given} is only for a ladder from a mask", "Leave it out."
            given, cure = Call(**dict([*wanted.items()][:1])), Call(**dict.fromkeys(wanted))
            raise refusal("only-for-a-mask", cause, advice, cure, given=given)
        _number("q_at", q_at, FREQUENCY_RANGE, 1.0)
        _number("limit", limit, _ERRORS, 1.0)
        return from_sweep(sweep, order=order, q_at=q_at, limit=limit, progress=progress)
    if limit is not None:
        cause = "{arg.limit} is only for a ladder from a sweep"
        raise refusal("only-for-a-sweep", cause, "Leave it out.", Call(limit=None))
    if order and max_order and order > max_order:
        cause, advice = "{arg.order} {order} is above {arg.max_order} {most}", "Give only one of them."
        cures = Call(max_order=None), Call(order=None)
        raise refusal("order-above-largest", cause, advice, *cures, order=order, most=max_order)
    mask = _design_mask(*(wanted.pop(name, ()) for name in ("pass_bands", "stop_bands")))
    stored = Specification(mask=mask)
    wanted |= _given(pass_bands=stored.pass_bands, stop_bands=stored.stop_bands, order=order, q_at=q_at)
    return advised(
        lambda call: _from_mask(_given(**wanted | call.arguments), progress),
        crystal=bvd is not None,
        fixed=order is not None,
    )


def _from_mask(given: dict[str, Any], progress: Progress) -> LadderDesign:
    """The design for those arguments of `ladder` that are `given`."""
    mask, get = _design_mask(given["pass_bands"], given["stop_bands"]), given.get
    edges = [f for f in cutoffs(mask)[1] if 0 < f < math.inf] or mask.edges
    components = Components(
        _number("inductor_q", get("inductor_q"), _QUALITY, math.inf),
        _number("capacitor_q", get("capacitor_q"), _QUALITY, math.inf),
        _number("q_at", get("q_at"), FREQUENCY_RANGE, math.sqrt(edges[0] * edges[-1])),
        _word("e_series", get("e_series"), tuple(E_SERIES)),
    )
    source = _number("z0", get("z0"), _OHMS, 50.0)
    options = BuildOptions(
        source,
        None if get("load") == "free" else _number("load", get("load"), _OHMS, source),
        _word("first", get("first"), ("series", "shunt")),
        _word("margin_in", get("margin_in"), tuple(SHARES)) or "both",
        components,
        _word("response", get("response"), RESPONSES) or "chebyshev",
    )
    inductance = _number("inductance", get("inductance"), _HENRIES, 0.0) or None
    form = _word("form", get("form"), ("direct", "coupled")) or ("coupled" if inductance else "direct")
    _check_together(given, form, options.response)
    orders = get("order"), get("max_order", MAX_ORDER)
    if form == "coupled":
        return coupled_design(mask, options, *orders, progress, inductance=inductance, bvd=get("bvd"))
    choice = choose_variable(mask, **{name: given[name] for name in (*_VARIABLE, "bvd") if name in given})
    return design(Search(mask, choice, options.mismatch, options.response, progress), options, *orders)


def _check_together(given: dict[str, Any], form: str, response: str) -> None:
    """Refuse any argument that this form would ignore."""
    crystal = "bvd" in given
    unused = [*_VARIABLE, *["inductance", "first"] * crystal] if form == "coupled" else ["inductance"]
    if names := [name for name in unused if name in given]:
        cause, advice = (
            "{given} does not apply to the {form} form" + (" of crystals" if crystal else ""),
            "Leave it out.",
        )
        first, cure = Call(**{names[0]: given[names[0]]}), Call(**dict.fromkeys(names))
        raise refusal("not-for-this-form", cause, advice, cure, given=first, form=form)
    if response in TRAPPED and (crystal or form == "coupled"):
        raise refusal(
            "no-traps-in-this-form",
            "an {response} response needs traps, which a ladder of equal resonators does not have",
            "Leave {arg.response} out, or use the direct {arg.form} with coils and capacitors.",
            Call(response=None),
            Call(form=None, inductance=None, bvd=None),
            response=response,
        )


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _design_mask(pass_bands: Bands, stop_bands: Bands) -> Mask:
    """A mask that leaves something to design."""
    mask = Mask.of(pass_bands, stop_bands)
    if not (mask.passes and mask.stops and mask.edges):
        example = Call(pass_bands=[(0, 100e6, 0.1)], stop_bands=[(150e6, math.inf, 40)])
        cause, advice = "a mask needs both a passband and a stopband", "Give both, as in {example}."
        raise refusal("mask-incomplete", cause, advice, example=example)
    for band in mask.passes:
        if band.high < band.low * (1 + _NARROWEST):
            cause, advice = "{band} is too narrow", "Give it a fractional bandwidth of {least:g} or more."
            raise refusal("pass-band-too-narrow", cause, advice, band=str(band), least=_NARROWEST)
    return mask


def _check_orders(**orders: Any) -> None:
    for name, order in _given(**orders).items():
        if isinstance(order, bool) or not (isinstance(order, Integral) and 1 <= int(order) <= MAX_ORDER):
            raise _unusable(name, order, f"a whole number from 1 to {MAX_ORDER}")


def _number(name: str, value: Any, limits: tuple[float, float], default: float) -> float:
    if value is None:
        return default
    if not (isinstance(value, Real) and limits[0] <= float(value) <= limits[1]):
        raise _unusable(name, value, f"a number from {limits[0]:g} to {limits[1]:g}")
    return float(value)


def _word(name: str, value: str | None, choices: tuple[str, ...]) -> Any:
    """The choice that a word names, in any case of letters; None if no word is given."""
    matches = [choice for choice in choices if choice.lower() == str(value).lower()]
    if value is not None and not matches:
        raise _unusable(name, value, f"one of {', '.join(choices)}")
    return matches[0] if matches else None


def _unusable(name: str, value: Any, wanted: str) -> InputError:
    cause, given = "{given} cannot be used", Call(**{name: value})
    return refusal("bad-argument", cause, "Give {wanted}.", given=given, argument=name, wanted=wanted)
