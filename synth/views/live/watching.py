"""`watch`: tune each sweep as the analyser saves it, and show the advice on a page.

A background thread takes each new file from `SavedSweeps`, updates the session's `State`, and hands the page
to the `Server`.
"""

import re
import stat
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Self

from synth.coupling.matrix import Target
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import MAX_PORTS
from synth.data.mask import Bands, Specification
from synth.data.sweep import Network, Sweep
from synth.data.text import FilePath
from synth.extraction.pipeline import LIMIT
from synth.multiplexer.result import Deembedding
from synth.tuning.limits import TOLERANCE_DB
from synth.tuning.tuner import Advice, Calibrations, Topologies, Tuner
from synth.views.live.page import panel
from synth.views.live.server import Server
from synth.views.live.session import Reading, State

_SWEEP_NAME = re.compile(r"[^.~].*\.(?:s\d+p|snp|ts|citi?|cti|csv)", re.IGNORECASE)
_OUTPUTS = {"errors.csv", "history.csv"}  # An earlier session may have left these in the folder.
_QUIET_MS = 2  # A burst of writes ends after this long. A slower writer's half file is read again.
_RESCAN_MS = 500  # Network shares send no events, so the files are also looked at this often.
_RETRY_SECONDS = 0.5  # How soon a folder that has gone, such as a network share, is tried again.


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
) -> "Watch":
    """Follow the sweeps that an analyser saves to a file or a folder, on a page served at 127.0.0.1.

    It returns at once, and works in the background. Each sweep is given to `tune`, which starts from the last
    good one. A half-written or bad file leaves that result on the page, marked stale.

    Parameters
    ----------
    path : path-like
        The file that the analyser saves to, which need not exist yet, or a folder, whose newest sweep counts.
    target : CouplingMatrix, result with a `matrix`, list of those, or Deembedding
        The design or the golden unit, as for `tune`.
    screws : Screws or list of Screws, optional
        A calibration, which turns errors into moves.
    topology : str, Topology or list of those, optional
        Stray couplings that the unit has besides the target's.
    junction : Sweep or skrf.Network, optional
        A sweep of a multiplexer's junction alone.
    ports : sequence of int, optional
        The ports to take from each file, counted from 1.
    return_loss, pass_bands, stop_bands : optional
        The specification, as for `tune`.
    tolerance : float, optional
        With no specification, the return loss that a tuned filter may lack, in dB.
    limit : float, optional
        The largest rms error in S of a matrix against its sweep.
    http_port : int, optional
        The page's port. With 0, any free port is taken.

    Returns
    -------
    Watch
        The running session. Close it, or use it in a `with` block.

    Raises
    ------
    InputError
        If the folder does not exist, the port is in use, or the arguments do not suit each other.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> with tempfile.TemporaryDirectory() as folder, watch(folder, example_design()) as session:
    ...     _ = pathlib.Path(folder, "first.s2p").write_text(synth.export(synth.example(), "touchstone"))
    ...     session.wait(1, timeout=60), session.latest.tuned
    (True, False)
    """
    specification = Specification.of(return_loss, pass_bands), Specification.of(stop_bands=stop_bands)
    tuner = Tuner.of(target, screws, topology, junction, specification, tolerance, limit)
    if ports is not None:
        _check_ports(ports, len(tuner.targets) + 1)
    return Watch(Path(path), tuner, ports, http_port)


def _check_ports(ports: Sequence[int], count: int) -> None:
    """Refuse at once the ports that would make every file a bad one."""
    valid = {port for port in ports if port in range(1, MAX_PORTS + 1)}
    if len(ports) != len(valid) or len(ports) not in ((1, 2) if count == 2 else (count,)):
        cause, advice = "the ports are {listed}", "Give {count} different ports, counted from 1."
        raise refusal(
            "bad-port-list", cause, advice, listed=",".join(map(str, ports)) or "not given", count=count
        )


class Watch:
    """A running session, from `watch`. Close it, or use it in a `with` block.

    Attributes
    ----------
    url : str
        The page's address.
    latest : Tuning, MultiplexerTuning or None
        What `tune` gave for the last good sweep.
    problem : str
        Why the newest file gave no result, so that `latest` is stale. It is empty if all is well.
    history : tuple
        The good sweeps, each with its `number`, `file`, the time it was `saved`, `return_loss` and `advice`.

    Examples
    --------
    >>> import synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> with tempfile.TemporaryDirectory() as folder, synth.watch(folder, example_design()) as session:
    ...     session.url.startswith("http://127.0.0.1:"), session.latest, session.history
    (True, None, ())
    """

    def __init__(self, path: Path, tuner: Tuner, ports: Sequence[int] | None, http_port: int) -> None:
        self._path, self._saves, self._tuner, self._ports = path, SavedSweeps(path), tuner, ports
        self._state, self._changed, self._stop = State(), threading.Condition(), threading.Event()
        self._server = Server(http_port, panel(self._state, str(path)))
        # The context says how findings spell their arguments, and a thread does not inherit it.
        self._thread = threading.Thread(target=copy_context().run, args=[self._run], daemon=True)
        self._thread.start()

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
        """Why the newest file gave no result, so that `latest` is stale; empty if it did."""
        return self._state.problem or ""

    @property
    def history(self) -> tuple[Reading, ...]:
        """The good sweeps, each with its `number`, `file`, `saved`, `return_loss` and `advice`."""
        return self._state.history

    def wait(self, sweeps: int, *, timeout: float | None = None) -> bool:
        """Wait for so many good sweeps in all. False if `timeout` seconds pass, or the watch ends."""
        with self._changed:
            self._changed.wait_for(lambda: self._state.count >= sweeps or self._stop.is_set(), timeout)
            return self._state.count >= sweeps

    def close(self) -> None:
        """Stop watching and serving. Open pages say so."""
        self._stop.set()
        self._thread.join()
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._follow()
        except BaseException as error:  # The page must never look live once nothing feeds it.
            problem = Finding("watch-stopped", "Watching has stopped: {error}", error=str(error))
            self._publish(replace(self._state, problem=problem))
            raise
        finally:
            with self._changed:
                self._stop.set()
                self._changed.notify_all()

    def _follow(self) -> None:
        try:
            for path in self._saves.follow(self._stop):
                self._publish(self._state.after(path, self._tuner, self._ports))
        except OSError as error:
            cause = "{path} cannot be watched: {error}"
            problem = Finding("cannot-watch", cause, path=str(self._path), error=str(error))
            self._publish(replace(self._state, problem=problem))
            self._stop.wait(_RETRY_SECONDS)

    def _publish(self, state: State) -> None:
        self._server.show(panel(state, str(self._path)))
        with self._changed:
            self._state = state
            self._changed.notify_all()


class SavedSweeps:
    """The sweeps at a path. A file need not exist yet, but its folder must."""

    def __init__(self, path: Path) -> None:
        try:
            self.file = None if path.is_dir() else path
            self.folder = path.parent if self.file else path
            usable = self.folder.is_dir() and (path.exists() or bool(path.suffix))
        except (OSError, ValueError):
            usable = False
        if not usable:
            advice = "Name the analyser's file, or its folder."
            raise refusal("no-such-folder", "there is no such folder", advice, path=path)
        self._seen: dict[str, tuple[int, int]] = {}

    def follow(self, stop: threading.Event) -> Iterator[Path]:
        """The newest sweep that is there now, then each that changes; of several at once, the newest."""
        from watchfiles import watch

        yield from self._newest(self._listing())
        for changes in watch(
            self.folder,
            watch_filter=None,
            step=_QUIET_MS,
            debounce=_RESCAN_MS,
            rust_timeout=_RESCAN_MS,
            yield_on_timeout=True,
            stop_event=stop,
            recursive=False,
        ):
            yield from self._newest({Path(name).name for _, name in changes} or self._listing())

    def _listing(self) -> list[str]:
        return [] if self.file else [path.name for path in self.folder.iterdir()]

    def _newest(self, names: Iterable[str]) -> Iterator[Path]:
        changed = {}
        for name in [self.file.name] if self.file else filter(_SWEEP_NAME.fullmatch, set(names) - _OUTPUTS):
            before, now = self._seen.pop(name, None), _signature(self.folder / name)
            if now:
                self._seen[name] = now
            # A single watched file that vanishes is reported, but a folder may be tidied at any time.
            if now != before and (now or self.file):
                changed[name] = now or (0, 0)
        if changed:
            yield self.folder / max(changed, key=lambda name: (changed[name][0], name))


def _signature(path: Path) -> tuple[int, int] | None:
    """A file's time and size, or None if it is not there."""
    with suppress(OSError):
        status = path.stat()
        return (status.st_mtime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None
    return None
