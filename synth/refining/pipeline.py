"""`refine`: the parts of a built circuit, from its schematic and a sweep.

| Step | Module |
|---|---|
| The subcircuit is read as `verify` reads it, and its values become unknowns. | `schematic` |
| Losses and cables are added. | `parts`, `model` |
| Fits start from the nominal values, and from a scan of each part. | `search` |
| The wrong parts are chosen by their evidence. | `faults` |
| The stopband is weighted. If noise or one wrong part does not explain all, strays are tried. | Here |
| The values get their errors, and the fit its checks. | `estimates`, `diagnostics` |
"""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from synth.circuit.flattening import flatten
from synth.circuit.pins import named_ports, usual_ports
from synth.data.arrays import spread
from synth.data.errors import refusal
from synth.data.findings import as_findings
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.text import FilePath, naming
from synth.estimation.thinning import arc_length
from synth.estimation.weighting import fit_stop_band, with_samples
from synth.files.netlists import read_netlist
from synth.refining.diagnostics import USUAL_LIMIT, judged
from synth.refining.faults import Explanation, Ranking, distinct, ranked
from synth.refining.model import Bench, Fixture, noise_of, on_board, refitted
from synth.refining.parts import RealParts
from synth.refining.result import Refinement
from synth.refining.schematic import Schematic, schematic_of
from synth.refining.search import explanations, simpler
from synth.simulate.comparison import compared_samples, expected_errors
from synth.simulate.netlists import compared_part, pin_notes, solved

_FEWEST_POINTS = 20  # With fewer, noise cannot be told from a wrong schematic.
_NOMINAL_POINTS = 60  # At which the nominal circuit is solved, to find where its response lies.


def refine(
    netlist: FilePath,
    sweep: Sweep | Network,
    *,
    tolerance: float = 0.05,
    fix: str | Sequence[str] = (),
    tie: str | Sequence[str | Sequence[str]] = (),
    span: tuple[float, float] | None = None,
    limit: float = USUAL_LIMIT,
    fit_ports: bool = True,
    subcircuit: str | None = None,
    pins: str | Sequence[str] | None = None,
    progress: Progress = silent,
) -> Refinement:
    r"""Fit the parts of a schematic to a sweep of what was built, and find those that are wrong.

    The fit adds what a schematic leaves out: each part's loss, a cable on each port, and, where the sweep
    shows them, the board's parasitics and the calibration's residual mismatch. The nominal values are the
    prior.

    Parameters
    ----------
    netlist : path-like
        A SPICE subcircuit of R, L, C, K and T elements, in any dialect that `verify` reads.
    sweep : Sweep or skrf.Network
        Its measured S-parameters. Those that were not measured are zero.
    tolerance : float, default 0.05
        The component tolerance, as a fraction from 0.0001 to 0.5. It is taken as two standard deviations.
    fix : str or sequence of str, optional
        Parts that keep their nominal values, such as `["L2", "C*"]` or `"L2,C*"`.
    tie : sequence, optional
        Groups of parts that deviate by the same factor, such as `["C1,C5", "L2,L4"]`.
    span : (float, float), optional
        The lowest and the highest frequency to fit, in hertz.
    limit : float, default 0.01
        The largest rms error in S that passes, above the noise. Above the default, the limit of 1 dB on the
        rejection grows in proportion.
    fit_ports : bool, default True
        Whether a port extension (a cable) is fitted to each port. If not, the sweep's reference planes are
        the schematic's pins.
    subcircuit : str, optional
        The subcircuit's name. By default it is `filter`, or else the only one that no other uses.
    pins : str or sequence of str, optional
        The pin of each port, such as `"in,out"`. All other pins are grounded.
    progress : callable, optional
        Called with the number of fits done.

    Returns
    -------
    Refinement
        The parts, the most suspect first. `passed` is false if the schematic does not fit the sweep, or if
        the data do not determine which part is the wrong one.

    Raises
    ------
    InputError
        If the netlist is not understood, or holds an element that cannot be fitted.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> pad = synth.Sweep(np.linspace(1e6, 1e8, 20), np.full((20, 2, 2), 0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pad.cir")
    ...     _ = path.write_text(".subckt pad a b\nR1 a b 82\n.ends\n")
    ...     round(refine(path, pad).parts[0].value, 1)
    100.0
    """
    check_limit(limit)
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 1e-4 <= tolerance <= 0.5:
        cause, advice = "the tolerance is {tolerance}", "Give a fraction from 0.0001 to 0.5: 5% is 0.05."
        raise refusal("bad-tolerance", cause, advice, tolerance=tolerance)
    ties = list(map(_names, [tie] if isinstance(tie, str) else tie))
    whole, source = as_sweep(sweep), read_netlist(netlist, subcircuit=subcircuit)
    data, notes = compared_part(whole, source.span) if span is None else (_within(whole, span), [])
    with naming(netlist):
        flat = flatten(source)
        ports = named_ports(flat, data.ports, pins) if pins else usual_ports(flat, data.ports, source.ports)
        schematic = schematic_of(flat, ports, data, tolerance=tolerance, fix=_names(fix), tie=ties)
    grid, unmeasured = compared_samples(data)
    _check_samples(data, grid.values.size, schematic)
    with naming(netlist):
        parts = RealParts(schematic, _reference(schematic, data))
    model = Bench(Fixture.of(grid), parts, fit_ports)
    with np.errstate(all="ignore"):
        found = _on_all_samples(model, explanations(model, limit, progress))
        every_note = (*as_findings(whole.notes), *flat.notes, *notes, *pin_notes(flat, ports), *unmeasured)
        return judged(found, data, str(netlist), limit, every_note)


def _names(names: str | Sequence[str]) -> list[str]:
    """Names in a list, or with commas between."""
    return [
        x.strip()
        for item in ([names] if isinstance(names, str) else names)
        for x in item.split(",")
        if x.strip()
    ]


def _within(sweep: Sweep, span: tuple[float, float]) -> Sweep:
    low, high = span
    if not ((sweep.frequency > 0) & (sweep.frequency >= low) & (sweep.frequency <= high)).any():
        cause, advice = "no point lies from {low:Hz} to {high:Hz}", "Give another {arg.span}."
        raise refusal("outside-span", cause, advice, path=sweep.source, low=low, high=high)
    return compared_part(sweep, span)[0]


def _check_samples(data: Sweep, count: int, schematic: Schematic) -> None:
    fewest = max(_FEWEST_POINTS, -(-2 * schematic.count * len(data.frequency) // count))
    if len(data.frequency) < fewest:
        cause, advice = "the sweep has {count:#point} to fit", "Give at least {fewest}."
        raise refusal(
            "too-few-points", cause, advice, path=data.source, count=len(data.frequency), fewest=fewest
        )


def _reference(schematic: Schematic, data: Sweep) -> float:
    """A round frequency in the middle of the nominal response's path, which is where the losses show."""
    frequency = data.frequency[spread(len(data.frequency), _NOMINAL_POINTS)]
    path = arc_length(solved(schematic.graph, frequency).reshape(len(frequency), -1))
    middle = float(np.interp(0.5, path, frequency))
    return round(middle, 1 - int(np.floor(np.log10(min(middle, np.ptp(frequency))))))


def _on_all_samples(model: Bench, rough: list[Explanation]) -> Ranking:
    """The plausible explanations, the best first, by the model and the weights that the best one needs."""
    first, *others = rough
    best = _weighted(plain := _moved(first, model))
    if not best.fit.misfit.at_noise or best.wrong.sum() > 1:  # Several parts may be imitating strays.
        fit = refitted(on_board(plain.fit), plain.wrong)
        board = _weighted(Explanation(refitted(on_board(fit), plain.wrong), plain.wrong).settled())
        afresh = simpler(board) if board.wrong.sum() > 1 else []
        best = ranked([_moved(best, board.fit.model, strays=False), board, *afresh])[0][0]
    found = distinct([best, *(_moved(each, best.fit.model) for each in others)])
    return distinct([*(each for each, _ in found), *found[0][0].rivals()])


def _moved(explanation: Explanation, model: Bench, *, strays: bool = True) -> Explanation:
    """An explanation fitted to a model's samples, and with its strays unless told otherwise."""
    fit = with_samples(explanation.fit, model.samples)
    fit = on_board(fit) if strays and model.parts.strays else fit
    return Explanation(
        refitted(fit, explanation.wrong, noise=noise_of(explanation.fit)), explanation.wrong
    ).settled()


def _weighted(explanation: Explanation) -> Explanation:
    """The explanation with weights that make the stopband count."""
    fit, wrong = explanation.fit, explanation.wrong
    deep = fit_stop_band(fit, expected_errors(fit), lambda each: refitted(each, wrong))
    return explanation if deep is fit else Explanation(deep, wrong).settled()
