"""The arguments of `extract`: whether they are usable, and what a start or a design supplies of them."""

import re
from dataclasses import dataclass

from synth.coupling.bands import has_notch
from synth.coupling.line import LINE, is_line
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import NAMES, Topology
from synth.data.band import Band
from synth.data.errors import refusal
from synth.data.limits import check_limit, check_order
from synth.extraction.order import MOST_RESONATORS
from synth.extraction.result import Extraction


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `extract`. What is None is to be found."""

    order: int | None
    f0: float | None
    bw: float | None
    topology: str | Topology | None
    dispersion: bool
    start: Extraction | CouplingMatrix | None
    near: CouplingMatrix | None
    limit: float

    def __post_init__(self) -> None:
        check_limit(self.limit)
        if given := [value for value in (self.f0, self.bw) if value is not None]:
            Band(given[0], given[-1])  # One that is given alone stands in for the other.
        if self.order is not None:
            check_order(self.order)
        if (order := max(self.order or 0, self.least_order)) > MOST_RESONATORS:
            cause, advice = (
                "the filter has {order} resonators",
                "The highest order that can be extracted is {most}.",
            )
            raise refusal("too-many-resonators", cause, advice, order=order, most=MOST_RESONATORS)
        if self.topology is not None:
            Topology.parse(self.topology, self.order or self.least_order)
        for role, matrix in (("start", self.start_matrix), ("near", self.near)):
            if matrix is not None and matrix.order != self.order:
                cause = "the {role} matrix has {found} resonators and the filter has {order}"
                advice = "Give a matrix of the same filter."
                raise refusal(
                    "matrix-of-other-order", cause, advice, role=role, found=matrix.order, order=self.order
                )

    @classmethod
    def of(
        cls,
        *,
        order: int | None,
        f0: float | None,
        bw: float | None,
        topology: str | Topology | None,
        dispersion: bool,
        start: Extraction | CouplingMatrix | None = None,
        near: Extraction | CouplingMatrix | None,
        limit: float,
    ) -> "Request":
        """The request, with what it leaves open taken from `start`, or else from `near`."""
        for given in (start, near):
            if given is not None:
                matrix = _matrix(given)
                order = matrix.order if order is None else order
                f0, bw = matrix.f0 if f0 is None else f0, matrix.bw if bw is None else bw
                if topology is None:
                    own = given.topology if isinstance(given, Extraction) else None
                    topology = own or (
                        LINE
                        if is_line(matrix.values) and matrix.order > 1
                        else Topology.from_mask(matrix.values)
                    )
        if order is None and topology is not None and _lists_every_coupling(topology):
            order = _highest_resonator(topology)
        return cls(order, f0, bw, topology, dispersion, start, None if near is None else _matrix(near), limit)

    @property
    def band(self) -> Band | None:
        """The band, if all of it was given."""
        return None if self.f0 is None or self.bw is None else Band(self.f0, self.bw)

    @property
    def least_order(self) -> int:
        """The highest resonator that the topology names."""
        return 1 if self.topology is None else _highest_resonator(self.topology)

    @property
    def starts_from_notch(self) -> bool:
        """Whether a given matrix is that of a band-stop or pass-reject filter."""
        matrices = (matrix for matrix in (self.start_matrix, self.near) if matrix is not None)
        return any(map(has_notch, matrices))

    @property
    def start_matrix(self) -> CouplingMatrix | None:
        """The matrix of `start`."""
        return None if self.start is None else _matrix(self.start)


def _matrix(given: Extraction | CouplingMatrix) -> CouplingMatrix:
    if not isinstance(given, Extraction | CouplingMatrix):
        cause = "a {kind} is neither an extraction nor a coupling matrix"
        advice = "Pass what {function.extract}, {function.design} or {function.read_matrix} returned."
        raise refusal("not-a-matrix", cause, advice, kind=type(given).__name__)
    return given.matrix if isinstance(given, Extraction) else given


def _lists_every_coupling(topology: str | Topology) -> bool:
    return isinstance(topology, Topology) or not topology.strip().lower().startswith((*NAMES, LINE))


def _highest_resonator(topology: str | Topology) -> int:
    if isinstance(topology, Topology):
        return topology.order
    return max([1, *map(int, re.findall(r"[0-9]{1,9}", topology))])
