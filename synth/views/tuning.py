"""How tuning advice is shown and saved."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from exporters.page import Drawing, Table, Tone
from exporters.plots import Plot
from exporters.text import csv_text, json_text
from synth.data.findings import Finding
from synth.data.mask import Mask, Requirement
from synth.data.sweep import Sweep
from synth.estimation.samples import measured
from synth.files.measured import measured_document
from synth.tuning.entries import Deviation, bench_unit, rounded
from synth.tuning.steps import Step
from synth.tuning.tuner import Advice
from synth.tuning.verdict import MultiplexerTuning, Tuning
from synth.views.heat_maps import error_map
from synth.views.mask import margins_table
from synth.views.matrix import heading
from synth.views.outcome import Outcome
from synth.views.responses import response_plots, titled
from synth.views.view import View

_CHANNEL_PORTS = "In a channel's plots, port 1 is the common port, and port 2 is the channel's own."


@dataclass(frozen=True)
class _TuningOutcome(Outcome):
    """An outcome that says whether the filter is tuned, for which "all checks passed" could be taken."""

    conclusion: str = ""

    @property
    def verdict(self) -> str:
        return self.conclusion if self.passed else f"{super().verdict} There is no advice."

    @property
    def tone(self) -> Tone:
        return "pending" if self.passed and not self.summary["tuned"] else super().tone


def filters(advice: Advice) -> dict[str, Tuning]:
    """Each filter, by what goes before the titles that belong to it."""
    if isinstance(advice, Tuning):
        return {"": advice}
    return {f"Port {port}: ": channel for port, channel in advice.channels.items()}


def reason(step: Step) -> str:
    """Why a step is advised, to follow an instruction that has already named its subject."""
    return (
        f"it{step.reason.removeprefix(step.name)}" if step.reason.startswith(f"{step.name} ") else step.reason
    )


def after(step: Step) -> str:
    """What the sweep should show after a step: its return loss, once that means something."""
    return step.shows or f"{step.return_loss:z.1f} dB"


def sweep(advice: Advice) -> Sweep:
    """The measurement."""
    return advice.sweep


def tables(advice: Advice) -> list[Table]:
    """The errors of the resonators and couplings, the screws' moves, the margins and the steps."""
    return [
        replace(table, title=prefix + table.title)
        for prefix, one in filters(advice).items()
        for table in (_errors(one), _moves(one), _margins(one), _steps(one))
        if table.rows
    ]


def plots(advice: Advice) -> list[Plot]:
    """The measured response over the target's, under the limits."""
    found = []
    for prefix, one in filters(advice).items():
        frequency, counted = one.sweep.frequency, measured(one.sweep)
        if prefix:  # A channel's return loss is the common port's.
            counted[1, 1] = False
        curves = {
            "target": Sweep(frequency, one._target_response(frequency) * counted),
            "measured": replace(one.sweep, s=one.sweep.s * counted),
        }
        first, *others = response_plots(curves, _limits(one))
        first = replace(first, note=_CHANNEL_PORTS if prefix else "")
        found += [titled(plot, prefix) for plot in (first, *others)]
    return found


def drawings(advice: Advice) -> list[Drawing]:
    """Each measured matrix against its target."""
    return [
        error_map(
            one.matrix,
            [(x.between, x.delta) for x in (*one.resonators, *one.couplings)],
            f"{prefix}Matrix against target",
        )
        for prefix, one in filters(advice).items()
    ]


def summary(advice: Advice) -> dict[str, Any]:
    """The advice, for --json. A multiplexer's lists are also joined, with each row's port."""
    if isinstance(advice, MultiplexerTuning):
        channels: list[dict[str, Any]] = [
            {"port": port} | summary(channel) for port, channel in advice.channels.items()
        ]
        joined = {
            key: [{"port": channel["port"]} | row for channel in channels for row in channel[key]]
            for key in ("resonators", "couplings", "screws")
        }
        return {"tuned": advice.tuned, "channels": channels} | joined
    return {
        "tuned": advice.tuned,
        "return_loss_db": advice.return_loss,
        "target_return_loss_db": advice.target_return_loss,
        "margins": [x._asdict() for x in advice.margins],
        "close_call": advice.close_call,
        "resonators": [{"index": k} | _numbers(x) for k, x in enumerate(advice.resonators, 1)],
        "couplings": [{"between": x.between} | _numbers(x) for x in advice.couplings],
        "screws": [vars(move) for move in advice.screws],
        "steps": [
            {"name": x.name, "action": x.action, "reason": x.reason, "return_loss_db": x.return_loss}
            | {"entry": x.entry, "change": x.change, "shows": x.shows, "instruction": str(x)}
            for x in advice.steps
        ],
    }


def notes(advice: Advice) -> list[Finding]:
    """All that the user should know, with each channel's notes named by its port."""
    if isinstance(advice, Tuning):
        return list(advice.notes)
    by_port = [x.about(f"Port {port}", port=port) for port, one in advice.channels.items() for x in one.notes]
    return [*advice.notes, *by_port]


def outcome(advice: Advice) -> Outcome:
    """The advice with its report, errors.csv and the measured matrix."""
    parts, files = filters(advice), {}
    folders = [""] if isinstance(advice, Tuning) else [f"port{port}/" for port in advice.channels]
    for folder, one in zip(folders, parts.values(), strict=True):
        files[f"{folder}errors.csv"] = _errors_csv(one)
        files[f"{folder}measured.json"] = json_text(measured_document(one)) + "\n"
    device = heading(advice.target) if isinstance(advice, Tuning) else f"{len(parts)} channels"
    return _TuningOutcome(
        f"{Path(advice.sweep.source).name or 'The filter'} against its target: {device}",
        summary(advice),
        checks=advice.checks,
        notes=notes(advice),
        tables=tables(advice),
        plots=plots(advice),
        drawings=drawings(advice),
        files=files,
        conclusion=" ".join(prefix + _conclusion(one) for prefix, one in parts.items()),
    )


def _conclusion(advice: Tuning) -> str:
    """Whether the filter is tuned, and what to do first."""
    levels = f"the return loss is {advice.return_loss:z.1f} dB"
    worst = min(
        (x for x in advice.margins if not math.isnan(x.margin_db)), key=lambda x: x.margin_db, default=None
    )
    if worst is None:
        levels += f", and the target's is {advice.target_return_loss:.1f} dB"
    elif worst.kind == "return loss":
        levels += f", and the limit is {worst.limit_db:.3g} dB"
    else:
        levels += f", and the least margin is {worst.margin_db:+.1f} dB, in {worst.requirement}"
    if not advice.steps and any(note.code == "sweep-too-narrow" for note in advice.notes):
        return f"Not tuned: {levels}. First widen the sweep: it holds no resonance."
    if not advice.steps and all(math.isnan(x.delta) for x in (*advice.resonators, *advice.couplings)):
        return "No advice: the data determine none of the target's resonators and couplings."
    if any(note.code == "return-loss-assumed" for note in advice.notes):
        levels = f"if the undetermined values are on target, {levels}"
    if advice.tuned:
        return f"Tuned: {levels}."
    if not advice.steps:
        return f"Not tuned: {levels}. No step would improve it; see the notes."
    first = advice.steps[0]
    then = f" Then {first.shows}." if first.shows else ""
    why = "" if first.amount and first.amount in first.reason else f": {reason(first)}"
    return f"Not tuned: {levels}. First {first}{why}.{then}"


def _limits(advice: Tuning) -> list[Requirement]:
    """The specification's limits; or else the return loss that counts as tuned, where the target has it."""
    if advice.margins:
        return [x.requirement for x in advice.margins]
    limits = advice._tuning_target.limits
    least, bands = limits.return_loss(advice.target_return_loss), limits.metrics.matched
    return [Requirement("return loss", low, high, least) for low, high in advice.target.band.frequency(bands)]


def _numbers(deviation: Deviation) -> dict[str, Any]:
    return {key: value for key, value in vars(deviation).items() if key not in ("name", "between")}


def _errors(advice: Tuning) -> Table:
    scale, unit = bench_unit(advice.target)
    rows = [
        [
            x.name,
            *_with_error(x.error_hz / scale, x.uncertainty_hz / scale),
            x.words.removeprefix(f"{x.name} "),
        ]
        for x in (*advice.resonators, *advice.couplings)
    ]
    note = "Measured minus wanted resonator frequency or coupling bandwidth. ± is one standard error."
    return Table("Errors", ["Adjustment", f"Error ({unit})", "±", "In words"], rows, note)


def _moves(advice: Tuning) -> Table:
    rows = []
    for x in advice.screws:
        remark = "no advice" if math.isnan(x.move) else "" if x.in_range else "out of range"
        rows.append([x.name, x.entry, *_with_error(x.move, x.uncertainty), x.unit, remark])
    return Table("Screws", ["Screw", "Adjusts", "Move by", "±", "Unit", ""], rows, lead=True)


def _margins(advice: Tuning) -> Table:
    if not advice.margins:
        return Table("Specification", [], [])
    mask = Mask(tuple(x.requirement for x in advice.margins))
    table = margins_table(mask, [x.margin_db for x in advice.margins], [x.at_hz for x in advice.margins])
    return replace(table, title="Specification", note="The margins are those of the measured sweep.")


def _steps(advice: Tuning) -> Table:
    rows = [[f"{k}. {x}", reason(x), after(x)] for k, x in enumerate(advice.steps, 1)]
    note = f"A figure in dB is the predicted return loss. It is now {advice.return_loss:z.1f} dB."
    return Table("Steps, in order", ["Step", "Because", "Afterwards"], rows, note, lead=True)


def _with_error(value: float, error: float) -> tuple[str, str]:
    if math.isnan(value):
        return "", ""
    return rounded(value, error, sign=True), rounded(error, error) if error else ""


def _errors_csv(advice: Tuning) -> str:
    header = ["entry", "delta", "uncertainty", "error_hz", "uncertainty_hz", "words"]
    rows = [[x.name, *_numbers(x).values()] for x in (*advice.resonators, *advice.couplings)]
    return csv_text([header, *rows])


VIEW = View(Tuning, tables, plots, sweep=sweep, outcome=outcome)
MULTIPLEXER_VIEW = View(MultiplexerTuning, tables, plots, sweep=sweep, outcome=outcome)
