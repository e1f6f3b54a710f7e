"""The errors that the package raises on purpose."""

from os import PathLike


class SynthError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(SynthError, ValueError):
    """Input that cannot be used. The message holds the file, the line, the cause and the cure."""

    def __init__(
        self, cause: str, cure: str = "", *, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause)
        self.cause, self.cure, self.path, self.line = cause, cure, path, line

    def __str__(self) -> str:
        place = [str(self.path)] if self.path else []
        place += [f"line {self.line}"] if self.line else []
        cause = self.cause.rstrip(".") + "."
        return " ".join(filter(None, [", ".join(place) + ":" if place else "", cause, self.cure]))


class SimulationError(SynthError, RuntimeError):
    """No SPICE engine could simulate a netlist."""
