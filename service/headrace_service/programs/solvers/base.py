"""The boundary to solvers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from headrace_service.domain.base import Floats
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Form, Solution

# From this many rows with no guess at their duals, a cold solve is faster by interior point than by simplex.
INTERIOR_POINT_ROWS = 12_000


@dataclass(frozen=True, eq=False)
class Branching:
    """How far to take branch and bound. `gap` is in the objective's own money."""

    gap: float
    start: Floats | None = None
    max_nodes: int | None = None


class Solver(ABC):
    """Solves forms one after another. It may keep state between them, so each thread needs its own."""

    name: str
    takes_integers: bool = True
    interior_point_rows = INTERIOR_POINT_ROWS

    def __init__(self, seed: int = 0) -> None:
        self.seed = seed

    @abstractmethod
    def solve(self, form: Form, budget: Budget) -> Solution:
        """The linear program, without whole numbers or exclusions."""

    @abstractmethod
    def branch(self, form: Form, budget: Budget, branching: Branching) -> Solution:
        """The program with its whole numbers, but without exclusions."""

    def last_basis(self) -> object:
        """For another solver's `start_from`. It can be pickled, and is None where there is none."""
        return None

    def start_from(self, basis: object) -> None:  # noqa: B027
        """A hint that the next form has the shape of the one that gave `basis`."""
