"""Results in a notebook or a script: the work behind their `_repr_html_`, `plot` and `to_network`."""

from typing import Any

from exporters import page, plots
from synth.data.errors import refusal
from synth.data.result import Result
from synth.views.registry import view_of


def html(result: Result) -> str:
    """The result's tables."""
    return page.tables_html(view_of(result).tables(result))


def figure(result: Result) -> Any:
    """The result's plots, as one Plotly figure."""
    return plots.figure(view_of(result).plots(result))


def network(result: Result) -> Any:
    """The result's response, as a `skrf.Network`."""
    import skrf

    response = view_of(result).sweep
    if response is None:
        raise refusal("no-response", "a {kind} has no response of its own", kind=type(result).__name__)
    sweep = response(result)
    frequency = skrf.Frequency.from_f(sweep.frequency, unit="Hz")
    z0 = sweep.z0[None].repeat(len(sweep.frequency), axis=0)
    return skrf.Network(frequency=frequency, s=sweep.s.copy(), z0=z0)
