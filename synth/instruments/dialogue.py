"""What every kind of conversation with an analyser has: an identity, and a record of what to put back."""

from abc import ABC, abstractmethod

from synth.data.errors import InputError, InstrumentError, refusal
from synth.data.findings import Finding
from synth.instruments.link import Link


class Dialogue(ABC):
    """A conversation that outlives its connections.

    `undo` holds the commands that put the set-up back, to be sent last first. Each is entered before its
    change is sent, and stays until the instrument has been heard to take it. `complaints` are the errors that
    the instrument reported when it was last put back.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = ""
        self.undo: list[str] = []
        self.complaints: list[str] = []

    def open(self) -> None:
        """Connect, and make sure that this is the same instrument as before."""
        self.link.open()
        try:
            found = self.identify()
            if self.identity not in ("", found):
                cause = "the instrument is now {found!r}, and no longer {identity!r}"
                advice = "Connect the first one again, or run the command again."
                values = {"found": found, "identity": self.identity}
                raise self.link.fault(Finding("instrument-replaced", cause, advice, **values))
        except BaseException:
            self.link.close()
            raise
        self.identity = found

    def restore(self) -> None:
        """Put back all that was changed, and leave no reply unread."""
        for command in reversed(self.undo):
            self.link.write(command)
        self.synchronise()
        self.undo.clear()

    @abstractmethod
    def identify(self) -> str:
        """Ask what the instrument is, and change nothing."""

    @abstractmethod
    def synchronise(self) -> object:
        """Wait until every command has been taken, and pass over any late replies."""

    def disturbed(self) -> InstrumentError:
        """The error for data that may be a mix of two sweeps."""
        cause = "the analyser did not hold its sweep while it was read"
        advice = "Try again, and do not touch its front panel meanwhile."
        return self.link.fault(Finding("sweep-disturbed", cause, advice))

    def not_over_frequency(self) -> InputError:
        """The refusal of a sweep over power or time."""
        cause = "the analyser is not sweeping over frequency"
        advice = "Choose a linear, logarithmic or segmented frequency sweep on it."
        return refusal("not-a-frequency-sweep", cause, advice, path=self.link.resource)

    def no_channel(self, channel: int) -> InputError:
        """The refusal of a channel that is not there, or is empty."""
        cause, advice = "the analyser has no trace in channel {channel}", "Choose another {arg.channel}."
        return refusal("no-such-channel", cause, advice, channel=channel, path=self.link.resource)

    def unsupported(self, identity: str, reason: str = "") -> InputError:
        """The refusal of an instrument that cannot be read."""
        cause = "{identity!r} is not supported{reason}, and nothing on it was changed"
        advice = (
            "Save its sweep as a Touchstone file. The supported analysers are Keysight PNA and ENA, "
            "Copper Mountain, Siglent SNA, R&S ZNB and ZVA, LibreVNA, and NanoVNA-H and H4."
        )
        identity, reason = identity[:100], f" ({reason})" if reason else ""
        return refusal(
            "unsupported-instrument", cause, advice, path=self.link.resource, identity=identity, reason=reason
        )
