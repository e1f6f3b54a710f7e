"""The errors that the package raises on purpose."""

from os import PathLike
from typing import Any

from synth.data.findings import Call, Finding, as_findings

_Path = str | PathLike[str] | None


class SynthError(Exception):
    """Base of every error that this package raises on purpose.

    Attributes
    ----------
    finding : str
        The message, which also has a `code` and the `values` that it mentions.

    Examples
    --------
    >>> import synth
    >>> try:
    ...     synth.read("missing.s2p")
    ... except synth.SynthError as error:
    ...     print(type(error).__name__)
    InputError
    """

    @property
    def finding(self) -> Finding:
        """The message, with its data."""
        given = self.args[0] if self.args else ""
        return as_findings([given if isinstance(given, Finding) else str(self)])[0]


class InputError(SynthError, ValueError):
    """Input that cannot be used. The message holds the file, the line, the cause and the cure.

    Parameters
    ----------
    cause : str
        What is wrong.
    cure : str, optional
        What to do about it.
    path : path-like, optional
        The file that is at fault.
    line : int, optional
        The line in that file, counted from 1.

    Examples
    --------
    >>> print(InputError("the file is empty", "Save it again.", path="filter.s2p"))
    filter.s2p: the file is empty. Save it again.
    """

    def __init__(self, cause: str, cure: str = "", *, path: _Path = None, line: int | None = None) -> None:
        if not isinstance(cause, Finding):
            cause = Finding("bad-input", "{cause}", "{cure}", cause=cause, cure=cure)
        super().__init__(cause.cause)
        self.cause, self.cure, self._finding = cause.cause, cause.advice, cause
        self.path, self.line = path, line

    @property
    def finding(self) -> Finding:
        """The message, with its data and its place."""
        place = {"path": str(self.path or ""), "line": self.line}
        words = ", ".join(filter(None, [str(self.path or ""), f"line {self.line}" if self.line else ""]))
        return self._finding.about(words, **{name: value for name, value in place.items() if value})

    def __str__(self) -> str:
        return str(self.finding)


class SimulationError(SynthError, RuntimeError):
    """No SPICE engine could simulate a netlist.

    Examples
    --------
    >>> issubclass(SimulationError, SynthError), issubclass(SimulationError, RuntimeError)
    (True, True)
    """


class InstrumentError(SynthError, RuntimeError):
    """An analyser could not be reached, fell silent, or gave a reply that cannot be used.

    Examples
    --------
    >>> issubclass(InstrumentError, SynthError), issubclass(InstrumentError, InputError)
    (True, False)
    """


class UnresolvedNetlistError(InputError, SimulationError):
    """A netlist that uses a name which it does not define. It is bad input, and no engine can simulate it."""


def refusal(
    code: str,
    cause: str,
    advice: str = "",
    /,
    *cures: Call,
    path: _Path = None,
    line: int | None = None,
    **values: Any,
) -> InputError:
    """The error to raise for bad input. The arguments are those of `Finding`, and the place of the fault.

    >>> print(refusal("bad-order", "the order is {order}", "Leave out {arg.order}.", order=0))
    the order is 0. Leave out `order`.
    """
    return InputError(Finding(code, cause, advice, *cures, **values), path=path, line=line)
