"""`synth ladder`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from synth.cli import masks, options
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions
from synth.data.units import parse_frequency, parse_quantity


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


@options.netlist_flags
def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="A ladder's S-parameters, or a model.json, in place of a mask."),
    ] = None,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    order: Annotated[
        int | None,
        _option(
            "--order",
            "N",
            "Number of arms, or of coupled resonators. By default the lowest that meets the mask or fits "
            "the data.",
        ),
    ] = None,
    max_order: Annotated[
        int | None, _option("--max-order", "N", "The highest order to accept, up to 50.")
    ] = None,
    response: Annotated[
        str | None,
        _option(
            "--response", "KIND", "chebyshev (default), elliptic, inverse-chebyshev, butterworth or bessel."
        ),
    ] = None,
    form: Annotated[
        str | None,
        _option(
            "--form",
            "FORM",
            "direct (default); or coupled, for a narrow band-pass of equal coupled resonators.",
        ),
    ] = None,
    inductance: Annotated[
        str | None,
        _option("--inductance", "L", "The value of every inductor in the coupled form, such as 47nH."),
    ] = None,
    variable: Annotated[
        str | None,
        _option(
            "--variable",
            "KIND",
            "The frequency transformation T(s): lowpass, highpass, bandpass or bandstop.",
        ),
    ] = None,
    f0: Annotated[
        float | None,
        options.frequency_option("--f0", "The centre frequency of the transformation, if it is to be fixed."),
    ] = None,
    t_zeros: Annotated[
        str | None,
        _option("--t-zeros", "F,F", "The zeros of a transformation of your own, which lie in passbands."),
    ] = None,
    t_poles: Annotated[
        str | None, _option("--t-poles", "F,F", "Its poles, which become transmission zeros.")
    ] = None,
    bvd: Annotated[
        str | None,
        _option(
            "--bvd",
            "LM,CM,C0[,RM]",
            "A crystal's Butterworth-Van Dyke values. They give the transformation, or with --form "
            "coupled the crystals of the ladder.",
        ),
    ] = None,
    z0: Annotated[float | None, _option("--z0", "OHMS", "The source impedance. By default 50.")] = None,
    load: Annotated[
        str | None,
        _option(
            "--load",
            "OHMS",
            "The load impedance if it differs from --z0, or free to let a direct ladder choose it.",
        ),
    ] = None,
    first: Annotated[str | None, _option("--first", "ARM", "The arm at port 1: series or shunt.")] = None,
    margin_in: Annotated[
        str | None,
        _option("--margin-in", "BANDS", "Which bands get the spare margin: both (default), pass or stop."),
    ] = None,
    inductor_q: Annotated[
        float | None, _option("--inductor-q", "Q", "The Q of the inductors. By default they are lossless.")
    ] = None,
    capacitor_q: Annotated[
        float | None, _option("--capacitor-q", "Q", "The Q of the capacitors. By default they are lossless.")
    ] = None,
    q_at: Annotated[
        float | None,
        options.frequency_option(
            "--q-at", "The frequency at which those Qs are specified. By default the cutoff or the centre."
        ),
    ] = None,
    e_series: Annotated[
        str | None, _option("--e-series", "NAME", "Use standard values: E12, E24 or E96.")
    ] = None,
    limit: Annotated[
        float | None, _option("--limit", "RMS", "With FILE: the largest rms error in S that passes.")
    ] = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Design an LC ladder filter for a mask, or find a built one's component values.

    With --pass and --stop it designs the smallest low-pass, high-pass, band-pass or band-stop ladder. With
    FILE it finds the ladder's structure and values from its S-parameters.

    \b
    Example:
      synth ladder --pass=0:100MHz:0.5dB --stop=200MHz:inf:40dB --e-series E24 -o lowpass
      synth ladder --pass=0:30MHz:0.1dB --stop=36MHz:inf:60dB --response elliptic -o elliptic
      synth ladder lowpass/model.s2p
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.ladders import ladder
    from synth.views.ladder import outcome

    if (ports or sweep) and not files:
        cause = "--ports and --sweep are only for a ladder from a file of S-parameters"
        raise refusal("only-for-a-sweep", cause, "Leave them out.", Call(ports=None, sweep=None))
    for flag, text in (("--t-zeros", t_zeros), ("--t-poles", t_poles), ("--bvd", bvd)):
        if text == "":
            raise refusal("empty-list", "{flag} is empty", "Give its numbers, or leave it out.", flag=flag)
    with progress("Searching") as report:
        found = ladder(
            read_source(files, ports, sweep) if files else None,
            pass_bands=masks.bands(passes) or None,
            stop_bands=masks.bands(stops) or None,
            order=order,
            max_order=max_order,
            response=response,
            form=form,
            inductance=None if inductance is None else parse_quantity(inductance, "H"),
            variable=variable,
            f0=f0,
            t_zeros=options.split_list(t_zeros, _frequency, "--t-zeros", "0,110MHz") or None,
            t_poles=options.split_list(t_poles, _frequency, "--t-poles", "80MHz,inf") or None,
            bvd=options.split_list(bvd, _part, "--bvd", "10mH,25fF,5pF") or None,
            z0=z0,
            load=_load(load),
            first=first,
            margin_in=margin_in,
            inductor_q=inductor_q,
            capacitor_q=capacitor_q,
            q_at=q_at,
            e_series=e_series,
            limit=limit,
            progress=report,
        )
    deliver(outcome(found), out, as_json, netlist=netlist, inputs=files or ())


def _frequency(text: str) -> float:
    return math.inf if text.lower() == "inf" else parse_frequency(text)


def _part(text: str) -> float:
    return parse_quantity(
        text, next((unit for unit in ("H", "Ω", "ohm") if text.lower().endswith(unit.lower())), "F")
    )


def _load(text: str | None) -> float | str | None:
    if text is None or text == "free":
        return text
    try:
        return float(text)
    except ValueError:
        advice = "Give ohms, as --load 75, or --load free."
        raise refusal(
            "bad-argument", "--load cannot be {text!r}", advice, argument="load", text=text
        ) from None
