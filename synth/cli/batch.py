"""The work of `synth extract` on one sweep, and on several at once."""

import os
import signal
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from synth.cli.advice import Flags
from synth.cli.signals import INTERRUPTED, blocked, ending_as_interrupt, repeat_lost_interrupts
from synth.data.errors import InputError, SynthError, refusal
from synth.data.findings import spelled_as
from synth.data.headings import without_traces
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions, spice_word
from synth.data.progress import Progress, silent
from synth.data.reading import source_name
from synth.data.text import naming
from synth.files.batch import extract_source, run_each
from synth.files.runs import EARLIER, RECORD, set_aside
from synth.views import extraction
from synth.views.batch import Entry
from synth.views.netlists import with_netlists
from synth.views.outcome import Outcome

_COMMAND = "extract"
_Place = tuple[
    Sequence[Path], Path, str
]  # A sweep's files, its folder, and a word that marks its subcircuit.


@dataclass(frozen=True)
class Job:
    """What to do with each sweep: the arguments of `extract`, and those of the circuit."""

    options: Mapping[str, Any]
    form: str
    port_delays: bool
    inputs: Sequence[Path]
    netlist: NetlistOptions = USUAL_NETLIST

    def outcome(self, files: Sequence[Path], part: str = "", progress: Progress = silent) -> Outcome:
        """The verified extraction of the sweep in some files. In a batch, `part` marks its subcircuit."""
        chosen = any(self.options[name] is None for name in ("order", "f0", "bw", "topology"))
        with naming(source_name(files)):
            fit = extract_source(files, progress=progress, **self.options)
            found = extraction.outcome(fit, form=self.form, port_delays=self.port_delays, chosen=chosen)
        return with_netlists(found, self.netlist.of_part(part))

    def save(self, place: _Place) -> Entry:
        """Extract one sweep of a batch, and write its outputs."""
        files, folder, part = place
        with spelled_as(Flags()):  # This may be another process.
            outcome, _ = self.outcome(files, part).write(folder, _COMMAND, inputs=self.inputs)
        return Entry.of(files, folder, outcome)

    def save_in_worker(self, place: _Place) -> Entry:
        """The same in a process of the pool, which removes its temporary files if it is terminated."""
        try:
            with ending_as_interrupt():
                return self.save(place)
        except KeyboardInterrupt:
            os._exit(INTERRUPTED)  # The pool would catch any exception, and go on to the next sweep.

    def save_all(
        self, sweeps: Sequence[Sequence[Path]], out: Path, jobs: int | None, progress: Progress
    ) -> list[Entry]:
        """The same for several sweeps, each in a folder of its own, on so many processes."""
        stems = (files[0].stem if len(files) == 1 else without_traces(files[0].stem) for files in sweeps)
        names = _distinct([stem.strip(". ") or "sweep" for stem in stems], "-")
        parts = _distinct([spice_word(name) or "sweep" for name in names], "_")
        places = list(zip(sweeps, (out / name for name in names), parts, strict=True))
        workers = min(jobs or os.cpu_count() or 1, len(sweeps))
        try:
            with _pool(workers) as pool:
                results = run_each(self.save_in_worker if pool else self.save, places, pool, progress)
        except KeyboardInterrupt:
            set_aside(out, _COMMAND, self.inputs)  # An earlier summary no longer describes the folders.
            message = f"The sweeps that were finished have their folders in {out}, but there is no summary."
            raise KeyboardInterrupt(message) from None
        if all(isinstance(result, InputError) for result in results):
            cause, reasons = "none of the {count} files can be used", " ".join(map(str, results))
            raise refusal("no-usable-file", cause, "{reasons}", count=len(sweeps), reasons=reasons)
        pairs = zip(places, results, strict=True)
        return [done if isinstance(done, Entry) else self._failed(place, done) for place, done in pairs]

    def _failed(self, place: _Place, error: SynthError) -> Entry:
        """The line of a sweep that gave no matrix. Its folder must not keep one from an earlier run."""
        files, folder, _ = place
        return replace(Entry.of_error(files, error), notes=set_aside(folder, _COMMAND, self.inputs))


@contextmanager
def _pool(workers: int) -> Iterator[Executor | None]:
    """Worker processes, if more than one is wanted. Only this process takes Ctrl-C, and then ends them."""
    if workers == 1:
        yield None
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import active_children, get_context

    class Pool(ProcessPoolExecutor):
        def submit(self, *arguments: Any, **keywords: Any) -> Future[Any]:
            with blocked(signal.SIGINT):  # A worker starts here, and inherits that for its slow start-up.
                return super().submit(*arguments, **keywords)

    others = set(active_children())
    # A forked child would inherit the progress bar's thread and its locks.
    with Pool(workers, get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except KeyboardInterrupt:
            children = set(active_children()) - others
            pool.shutdown(wait=False, cancel_futures=True)
            for child in children:
                child.terminate()
            for child in children:
                child.join()
            raise


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    repeat_lost_interrupts(signal.SIGTERM)


def _distinct(stems: Sequence[str], joint: str) -> list[str]:
    """Each stem, numbered where it would clash, also where case is ignored, as on some disks and in SPICE."""
    names, taken = [], {"summary.csv", "summary.html", EARLIER, RECORD}
    for stem in stems:
        name, copies = stem, 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}{joint}{copies}"
        taken.add(name.casefold())
        names.append(name)
    return names
