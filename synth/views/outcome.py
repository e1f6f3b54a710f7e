"""Everything that one command has to show and to save."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from exporters.page import Drawing, Table, Tone, report_html
from exporters.plots import Plot
from exporters.rendering import render_files
from synth.data.check import Check, failure
from synth.data.findings import Finding
from synth.files.runs import write_run

if TYPE_CHECKING:
    from synth.circuit.graph import Circuit
    from synth.data.sweep import Sweep
    from synth.simulate.verification import Verification

USUAL_FORMATS = ("spice", "ngspice")  # Every circuit is written in these: the netlist and its test bench.


@dataclass(frozen=True)
class Outcome:
    """One description, from which the terminal's text, the page and the JSON are all made.

    `summary` is the command's own part of the JSON. `files` maps names inside the output folder to text.
    `report` names the page, if there is one. Files that match a pattern in `replaces`, and are not written
    again, belong to an earlier run and are removed. `circuits` holds the graph behind each netlist and its
    response in SPICE, by the folder that the netlist is in: "" for the output folder itself. A `headline`
    is the answer in a sentence, which heads the page of an outcome that has no verdict.
    """

    title: str
    summary: Mapping[str, Any] = field(default_factory=dict)
    checks: Sequence[Check] = ()
    notes: Sequence[Finding] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    drawings: Sequence[Drawing] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    report: str | None = "report.html"
    replaces: Sequence[str] = ()
    engine: str | None = None
    circuits: Mapping[str, tuple["Circuit", "Sweep"]] = field(default_factory=dict)
    headline: str = ""

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return all(check.passed for check in self.checks)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The diagnosis of each failed check, then the notes."""
        failed = (check for check in self.checks if not check.passed)
        return *(check.advice.about(check.name, check=check.name) for check in failed), *self.notes

    @property
    def tone(self) -> Tone:
        """How the verdict is coloured. An outcome that passes, but leaves work to do, is "pending"."""
        return "passed" if self.passed else "failed"

    @property
    def verdict(self) -> str:
        """One or a few sentences: that all is well, or what failed and what is likely wrong."""
        failed, said = [], set()
        for check in self.checks:
            if not check.passed:
                advice = "" if check.advice in said else check.advice
                failed.append(f"{failure(check)} {advice}".strip())
                said.add(check.advice)
        if failed:
            return " ".join(failed)
        engine = f" Verified with {self.engine}." if self.engine else ""
        return f"All checks passed.{engine}" if self.checks else ""

    def with_verification(self, circuit: "Circuit", verification: "Verification") -> "Outcome":
        """This outcome with a circuit's netlist, test bench and checks; a failure is marked there."""
        from synth.circuit.graph import with_attributes

        checks = (*self.checks, *verification.checks)
        marked = with_attributes(circuit, failed=tuple(check.name for check in checks if not check.passed))
        return replace(
            self,
            checks=checks,
            notes=(*self.notes, *verification.notes),
            files={**self.files, **render_files("circuit", USUAL_FORMATS, circuit=marked)},
            engine=verification.engine,
            circuits={**self.circuits, "": (marked, verification.simulated)},
        )

    def write(
        self, folder: Path, command: str, *, inputs: Iterable[Path] = (), folders: Collection[str] = ()
    ) -> tuple["Outcome", list[Path]]:
        """Write the files and the report as the run of a `command`. None may replace one of the `inputs`.

        Gives the outcome with its notes on earlier runs' files, and the files. A batch has its own `folders`.
        """
        files = {**self.files, **({self.report: self.page()} if self.report else {})}
        written, notes = write_run(
            folder, command, files, inputs=inputs, replaces=self.replaces, folders=folders
        )
        return replace(self, notes=(*self.notes, *notes)), written

    def page(self) -> str:
        """The report, as one HTML file."""
        return report_html(
            title=self.title,
            verdict=self.verdict or self.headline,
            tone=self.tone if self.verdict else None,
            notes=[note for note in self.notes if note != self.headline],
            checks=checks_table(self.checks, self.engine) if self.checks else None,
            plots=self.plots,
            drawings=self.drawings,
            tables=self.tables,
        )


def checks_table(checks: Sequence[Check], engine: str | None = None) -> Table:
    """Each error beside its limit."""
    rows = [
        [c.name, c.measure, f"{c.value:.2g}", f"{c.limit:.2g}", "pass" if c.passed else "FAIL"]
        for c in checks
    ]
    return Table(
        "Checks",
        ["Check", "Measure", "Value", "Limit", "Result"],
        rows,
        f"SPICE is {engine}." if engine else "",
        flagged=[k for k, check in enumerate(checks) if not check.passed],
    )
