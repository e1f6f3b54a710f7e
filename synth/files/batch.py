"""Many sweeps in one call, on any executor."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from typing import Any, TypeVar

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.errors import SynthError, refusal
from synth.data.findings import Finding
from synth.data.progress import Progress, silent
from synth.data.reading import read
from synth.data.sweep import Network, Sweep
from synth.data.text import FilePath
from synth.extraction.pipeline import LIMIT, extract
from synth.extraction.request import Request
from synth.extraction.result import Extraction

Source = Sweep | Network | FilePath | Sequence[FilePath]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def extract_many(
    sources: Iterable[Source],
    *,
    executor: Executor | None = None,
    ports: Sequence[int] | None = None,
    sweep: int | str | None = None,
    order: int | None = None,
    f0: float | None = None,
    bw: float | None = None,
    topology: str | Topology | None = None,
    dispersion: bool = False,
    start: Extraction | CouplingMatrix | None = None,
    near: Extraction | CouplingMatrix | None = None,
    limit: float = LIMIT,
    progress: Progress = silent,
) -> list[Extraction | SynthError]:
    """`extract` for each of several sweeps or files. One that is refused does not stop the rest.

    Parameters
    ----------
    sources : iterable of Sweep, skrf.Network or path-like
        The filters' sweeps. A list of files among them holds the traces of one sweep.
    executor : concurrent.futures.Executor, optional
        Where the work is done, such as a process pool or a Dask client's executor. By default it is done
        here, in turn.
    ports : sequence of int, optional
        The two ports to take from each file, counted from 1.
    sweep : int or str, optional
        Which sweep to take from each file that holds several, as for `read`.
    order, f0, bw, topology, dispersion, start, near, limit
        As for `extract`, and the same for every sweep.
    progress : callable, optional
        Called with the number of sweeps done, and their total.

    Returns
    -------
    list of Extraction or SynthError
        For each source, in order, its result or the error that stopped it.

    Examples
    --------
    >>> import synth
    >>> [type(each).__name__ for each in extract_many([synth.example(), "missing.s2p"])]
    ['Extraction', 'InputError']
    """
    if isinstance(sources, str | PathLike | Sweep):
        cause = "{function.extract_many} was given one sweep, not several"
        raise refusal("not-a-list", cause, "Put it in a list, or use {function.extract}.")
    options: dict[str, Any] = {"order": order, "f0": f0, "bw": bw, "topology": topology}
    options |= {"dispersion": dispersion, "start": start, "near": near, "limit": limit}
    Request.of(**options)
    return run_each(
        partial(extract_source, ports=ports, sweep=sweep, **options), list(sources), executor, progress
    )


def extract_source(
    source: Source, *, ports: Sequence[int] | None = None, sweep: int | str | None = None, **options: Any
) -> Extraction:
    """`extract` for a sweep, or for the file or files that hold one."""
    if isinstance(source, str | PathLike | Sequence):
        source = read(source, ports=ports, sweep=sweep)
    return extract(source, **options)


def run_each(
    work: Callable[[_Item], _Result], items: Sequence[_Item], executor: Executor | None, progress: Progress
) -> list[_Result | SynthError]:
    """The result of the work on each item, or the error that stopped it."""
    futures = [executor.submit(work, item) for item in items] if executor else []
    tasks = [future.result for future in futures] or [partial(work, item) for item in items]
    results: list[_Result | SynthError] = []
    progress(0, len(items))
    try:
        for task in tasks:
            results.append(_attempt(task))
            progress(len(results), len(items))
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def _attempt(task: Callable[[], _Result]) -> _Result | SynthError:
    try:
        return task()
    except SynthError as error:
        return error
    except Exception as error:  # Not even a worker that dies may cost the other files their results.
        cause, kind = "The extraction broke off: {kind}: {message}", type(error).__name__
        failure = SynthError(Finding("internal-error", cause, kind=kind, message=str(error)))
        failure.__cause__ = error
        return failure
