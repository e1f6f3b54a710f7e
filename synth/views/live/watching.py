"""`watch`: tune each sweep as it comes, and show the advice on a page.

Every event makes a new `State`, which is handed to the `Journal` and the `Server`. One background thread
follows a folder. An analyser has two, so that its traces stay live while a sweep is being tuned.
"""

import atexit
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from synth.coupling.matrix import Target
from synth.data.errors import SynthError, refusal
from synth.data.findings import Finding
from synth.data.limits import MAX_PORTS
from synth.data.mask import Bands
from synth.data.sweep import Network, Sweep
from synth.data.text import FilePath
from synth.extraction.pipeline import LIMIT
from synth.instruments import Analyser, connect, is_resource
from synth.instruments.analyser import DEFAULT_TIMEOUT
from synth.multiplexer.result import Deembedding
from synth.tuning.limits import TOLERANCE_DB
from synth.tuning.settling import Settling
from synth.tuning.tuner import Advice, Calibrations, Topologies, Tuner
from synth.views.live.journal import Journal
from synth.views.live.page import Page
from synth.views.live.saved import SavedSweeps
from synth.views.live.server import Server
from synth.views.live.session import Job, Reading, State

_RETRY_SECONDS = 0.5  # How soon a folder that has gone, or an analyser that failed, is tried again.
_IDLE_SECONDS = 0.15  # While nothing moves, sweeps start no closer than this.
_TUNING_SECONDS = 0.5  # The next sweep waits so much longer for one to be tuned, and leaves it the processor.
_PATIENCE_SECONDS = 3.0  # If no two sweeps agree for so long, one is tried by itself.
_PAGE_SECONDS = 0.05  # Saving a sweep for the log takes about as long as tuning it, so the page goes first.
_MOST_TURNS = 100.0


def watch(
    path: FilePath,
    target: Target | Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = None,
    topology: Topologies = None,
    junction: Sweep | Network | None = None,
    ports: Sequence[int] | None = None,
    return_loss: float | None = None,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
    http_port: int = 0,
    http_address: str | None = None,
    out: FilePath | None = None,
    channel: int = 1,
    timeout: float = DEFAULT_TIMEOUT,
) -> "Watch":
    """Follow an analyser, or the sweeps that it saves to a file or a folder, on a live page.

    It returns at once, and works in the background. Each sweep is given to `tune`, which starts from the last
    good one. Of an analyser's sweeps, only those are fitted in which the filter has changed and is steady. A
    bad file or a lost connection leaves the last result on the page, marked stale.

    Parameters
    ----------
    path : path-like
        The analyser's VISA resource name; or the file that it saves to, which need not exist yet; or a
        folder, whose newest sweep counts.
    target : CouplingMatrix, result with a `matrix`, list of those, or Deembedding
        The design or the golden unit, as for `tune`.
    screws : Screws or list of Screws, optional
        A calibration, which turns errors into moves.
    topology : str, Topology or list of those, optional
        Stray couplings that the unit has besides the target's.
    junction : Sweep or skrf.Network, optional
        A sweep of a multiplexer's junction alone.
    ports : sequence of int, optional
        The ports to take from each sweep, counted from 1.
    return_loss, pass_bands, stop_bands : optional
        The specification, as for `tune`: in dB, and as (low in Hz, high in Hz, dB).
    tolerance : float, optional
        With no specification, how far the return loss may fall short of the target's, in dB.
    limit : float, optional
        The largest rms error in S of a matrix against its sweep.
    http_port : int, optional
        The page's port. With 0, any free port is taken.
    http_address : str, optional
        An address of this machine at which to serve the page, in place of 127.0.0.1. The page's URL then
        holds a random token, without which every request is refused.
    out : path-like, optional
        A folder in which the history and the log of entered turns are written as they grow.
    channel, timeout : optional
        The analyser's channel, and the seconds to wait for its replies, as for `capture`.

    Returns
    -------
    Watch
        The running session. Close it, or use it in a `with` block.

    Raises
    ------
    InputError
        If the folder does not exist, the port is in use, or the arguments do not suit each other.
    InstrumentError
        If the analyser cannot be reached at the start.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> with tempfile.TemporaryDirectory() as folder, watch(folder, example_design()) as session:
    ...     _ = pathlib.Path(folder, "first.s2p").write_text(synth.export(synth.example(), "touchstone"))
    ...     session.wait(1, timeout=60), session.latest.tuned
    (True, False)
    """
    tuner = Tuner.of(
        target, screws, topology, junction, return_loss, pass_bands, stop_bands, tolerance, limit
    )
    if ports is not None:
        _check_ports(ports, len(tuner.targets) + 1)
    source = Source(os.fspath(path), ports, channel, timeout)
    return Watch(source, tuner, (http_address, http_port), None if out is None else Path(out))


def _check_ports(ports: Sequence[int], count: int) -> None:
    """Refuse at once the ports that would make every file a bad one."""
    valid = {port for port in ports if port in range(1, MAX_PORTS + 1)}
    if len(ports) != len(valid) or len(ports) not in ((1, 2) if count == 2 else (count,)):
        cause, advice = "the ports are {listed}", "Give {count} different ports, counted from 1."
        raise refusal(
            "bad-port-list", cause, advice, listed=",".join(map(str, ports)) or "not given", count=count
        )


class Source(NamedTuple):
    """Where the sweeps come from. A simulated filter also makes each `turn` that is entered."""

    path: str
    ports: Sequence[int] | None = None
    channel: int = 1
    timeout: float = DEFAULT_TIMEOUT
    turn: Callable[[int, float], None] | None = None


class Watch:
    """A running session, from `watch`. Close it, or use it in a `with` block.

    Attributes
    ----------
    url : str
        The page's address.
    latest : Tuning, MultiplexerTuning or None
        What `tune` gave for the last good sweep.
    problem : str
        Why the newest sweep gave no result, so that `latest` is stale. It is empty if all is well.
    history : tuple
        The good sweeps, each with its `number`, `file`, the time it was `saved`, `return_loss` and `advice`.
        Of an analyser's sweeps it holds those that changed something. `advice` is a step's `action`.

    Examples
    --------
    >>> import synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> with tempfile.TemporaryDirectory() as folder, synth.watch(folder, example_design()) as session:
    ...     session.url.startswith("http://127.0.0.1:"), session.latest, session.history
    (True, None, ())
    """

    def __init__(
        self,
        source: Source,
        tuner: Tuner,
        place: tuple[str | None, int],
        out: Path | None,
    ) -> None:
        path, ports, channel, timeout, self._turn = source
        self._tuner, self._ports, self._live = tuner, ports, is_resource(path)
        self._state, self._changed, self._stop = (
            State.of(tuner, self._live),
            threading.Condition(),
            threading.Event(),
        )
        self._journal = Journal(out, Path(path))
        with ExitStack() as opened:
            if self._live:
                ports = ports or range(1, len(tuner.targets) + 2)
                analyser = opened.enter_context(
                    connect(path, channel=channel, ports=ports, timeout=timeout, stop=self._stop)
                )
                name, tasks = analyser.identity, [partial(self._read, analyser), self._tune]
            else:
                name, tasks = path, [partial(self._follow, SavedSweeps(Path(path)))]
            self._page = Page(name, self._live, simulated=self._turn is not None)
            actions = {"turn": self._enter, "undo": self._undo, "restart": self._restart}
            self._server = Server(*place, self._page.frame(self._state), actions)
            opened.callback(self._server.close)
            self._update(replace)
            self._opened = opened.pop_all()
        # The context says how findings spell their arguments, and a thread does not inherit it.
        self._threads = [
            threading.Thread(target=copy_context().run, args=[self._run, task], daemon=True) for task in tasks
        ]
        for thread in self._threads:
            thread.start()
        if self._live:  # A program that ends without closing must not leave the analyser in mid-sweep.
            atexit.register(self.close)

    @property
    def url(self) -> str:
        """The page's address."""
        return self._server.url

    @property
    def latest(self) -> Advice | None:
        """What `tune` gave for the last good sweep."""
        return self._state.latest

    @property
    def problem(self) -> str:
        """Why the newest sweep gave no result, so that `latest` is stale; empty if it did."""
        return self._state.stale or ""

    @property
    def history(self) -> tuple[Reading, ...]:
        """The good sweeps, each with its `number`, `file`, `saved`, `return_loss` and `advice`."""
        return tuple(row.reading for row in self._state.rows)

    def wait(self, sweeps: int, *, timeout: float | None = None) -> bool:
        """Wait until the session has had a number of good sweeps.

        Parameters
        ----------
        sweeps : int
            The number of good sweeps, counted from the start of the session.
        timeout : float, optional
            The longest wait, in seconds. By default there is no limit.

        Returns
        -------
        bool
            False if the time ran out or the session ended first.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._state.count >= sweeps or self._stop.is_set(), timeout)
            return self._state.count >= sweeps

    def close(self) -> None:
        """Stop watching and serving, and leave an analyser as it was found. Open pages say so.

        If the analyser's settings could not be put back, an `InstrumentError` says what is left to do.
        """
        self._end()
        for thread in self._threads:
            thread.join()
        self._journal.write(self._state)
        atexit.unregister(self.close)
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _end(self) -> None:
        with self._changed:
            self._stop.set()
            self._changed.notify_all()

    def _update(
        self, change: Callable[..., State], *arguments: Any, log: bool = True, **keywords: Any
    ) -> None:
        """Change the state, and write it down before it is shown."""
        with self._changed:
            state = change(self._state, *arguments, **keywords)
            self._journal.write(state, log)
            try:
                self._server.show(self._page.events(state, self._journal.notes))
            finally:
                self._state = state
            self._changed.notify_all()

    def _run(self, task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException as error:  # The page must never look live once nothing feeds it.
            self._end()
            fault = Finding("watch-stopped", "Watching has stopped: {error}", error=str(error))
            self._update(replace, fault=fault, problem=fault)
            raise

    def _follow(self, saves: SavedSweeps) -> None:
        while not self._stop.is_set():
            try:
                for path in saves.follow(self._stop):
                    job = self._state.job_for(path, self._ports)
                    if isinstance(job, Job):
                        self._work(job)
                    else:
                        self._update(replace, problem=job)
            except OSError as error:
                cause, place = "{path} cannot be watched: {error}", str(saves.file or saves.folder)
                self._update(replace, fault=Finding("cannot-watch", cause, path=place, error=str(error)))
                self._stop.wait(_RETRY_SECONDS)

    def _read(self, analyser: Analyser) -> None:
        settling, settled = Settling(), time.monotonic()
        while not self._stop.is_set():
            begun, made = time.monotonic(), self._state.turns.waiting
            try:
                sweep = analyser.sweep()
            except SynthError as error:
                if not self._stop.is_set():
                    self._update(replace, fault=error.finding.with_cures())
                self._stop.wait(_RETRY_SECONDS)
                settled = time.monotonic()
                continue
            verdict = settling.judge(sweep)
            if overdue := verdict == "moving" and time.monotonic() - settled > _PATIENCE_SECONDS:
                settling.forget()
            self._update(State.seen, Job(sweep, analyser.resource, time.time(), made, overdue), verdict)
            if verdict != "moving":
                self._rest(begun)
            if overdue or verdict != "moving":
                settled = time.monotonic()

    def _rest(self, begun: float) -> None:
        """Pause before the next sweep, unless a turn has been entered."""
        with self._changed:
            if self._state.due:
                self._changed.wait_for(lambda: self._stop.is_set() or not self._state.due, _TUNING_SECONDS)
                begun = time.monotonic()
            self._changed.wait_for(
                lambda: self._stop.is_set() or (self._state.turns.waiting and not self._state.problem),
                begun + _IDLE_SECONDS - time.monotonic(),
            )

    def _tune(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._stop.is_set() or self._state.due)
            if self._stop.is_set():
                return
            if job := self._state.due:
                self._work(job)

    def _work(self, job: Job) -> None:
        before = self._state
        result = before.tuned(job, self._tuner)
        # The user may have gone on to another filter meanwhile.
        self._update(lambda now: now.after(job, result) if now.unit == before.unit else now, log=False)
        if self._state.turns.turned and not self._stop.wait(_PAGE_SECONDS):
            self._update(replace)

    def _enter(self, request: Mapping[str, Any]) -> None:
        labels, turns = [screw.label for screw in self._state.screws], request.get("turns")
        if request.get("screw") not in labels:
            raise refusal("unknown-screw", "there is no such screw", "Load the page again.")
        if isinstance(turns, bool) or not isinstance(turns, int | float) or not 0 < abs(turns) <= _MOST_TURNS:
            cause, advice = (
                "the number of turns is out of range",
                "Give more than 0 turns, and at most {most:g}.",
            )
            raise refusal("bad-turn", cause, advice, most=_MOST_TURNS)
        with self._changed:
            if not self._state.turns.settings:
                raise refusal(
                    "turn-before-sweep", "there is no sweep from before this turn", "Wait for the first one."
                )
            if self._turn:
                self._turn(labels.index(request["screw"]), turns)
            self._update(State.entered, labels.index(request["screw"]), float(turns))

    def _undo(self, request: Mapping[str, Any]) -> None:
        self._update(lambda state: replace(state, turns=state.turns.undone()))

    def _restart(self, request: Mapping[str, Any]) -> None:
        self._update(State.for_next_unit)
