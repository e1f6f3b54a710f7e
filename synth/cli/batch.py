"""The work of `synth extract` on one file, and on several at once."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from synth.cli.advice import Flags
from synth.data.errors import InputError, refusal
from synth.data.findings import spelled_as
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions, spice_word
from synth.data.progress import Progress, silent
from synth.data.text import naming
from synth.files.batch import extract_source, run_each
from synth.views import extraction
from synth.views.batch import Entry
from synth.views.netlists import with_netlists
from synth.views.outcome import Outcome


@dataclass(frozen=True)
class Job:
    """What to do with each file: the arguments of `extract`, and those of the circuit."""

    options: Mapping[str, Any]
    form: str
    port_delays: bool
    inputs: Sequence[Path]
    netlist: NetlistOptions = USUAL_NETLIST

    def outcome(self, file: Path, part: str = "", progress: Progress = silent) -> Outcome:
        """The file's verified extraction. Among several files, `part` marks its subcircuit."""
        chosen = any(self.options[name] is None for name in ("order", "f0", "bw", "topology"))
        with naming(file):
            fit = extract_source(file, progress=progress, **self.options)
            found = extraction.outcome(fit, form=self.form, port_delays=self.port_delays, chosen=chosen)
        return with_netlists(found, self.netlist.of_part(part))

    def save(self, place: tuple[Path, Path, str]) -> Entry:
        """Extract a file, and write its outputs into a folder, with a word that marks its subcircuit."""
        file, folder, part = place
        with spelled_as(Flags()):  # This may be another process.
            outcome = self.outcome(file, part)
            outcome.write(folder, inputs=self.inputs)
        return Entry.of(file, folder, outcome)

    def save_all(self, files: Sequence[Path], out: Path, jobs: int | None, progress: Progress) -> list[Entry]:
        """The same for several files, each in a folder of its own, on so many processes."""
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        names = _distinct([file.stem.strip(". ") or "sweep" for file in files], "-")
        parts = _distinct([spice_word(name) or "sweep" for name in names], "_")
        places = list(zip(files, (out / name for name in names), parts, strict=True))
        workers = min(jobs or os.cpu_count() or 1, len(files))
        if workers == 1:
            results = run_each(self.save, places, None, progress)
        else:  # A forked child would inherit the progress bar's thread and its locks.
            with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
                results = run_each(self.save, places, pool, progress)
        if all(isinstance(result, InputError) for result in results):
            cause, reasons = "none of the {count} files can be used", " ".join(map(str, results))
            raise refusal("no-usable-file", cause, "{reasons}", count=len(files), reasons=reasons)
        pairs = zip(files, results, strict=True)
        return [done if isinstance(done, Entry) else Entry.of_error(file, done) for file, done in pairs]


def _distinct(stems: Sequence[str], joint: str) -> list[str]:
    """Each stem, numbered where it would clash, also where case is ignored, as on some disks and in SPICE."""
    names, taken = [], {"summary.csv", "summary.html"}
    for stem in stems:
        name, copies = stem, 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}{joint}{copies}"
        taken.add(name.casefold())
        names.append(name)
    return names
