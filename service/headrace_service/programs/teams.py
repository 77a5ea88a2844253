"""Members that keep their state between tasks, such as warm programs, here or on other machines."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from headrace_service.programs.budget import Budget

Answer = TypeVar("Answer")
# From what all members share and a member's number, to the member.
Make = Callable[[Any, int, "Budget"], Any]
# The arguments for each member that is asked, by its number.
Tasks = Mapping[int, tuple[Any, ...]]


class Team(Protocol):
    def ask(self, work: Callable[..., Answer], tasks: Tasks, budget: "Budget") -> list[Answer]:
        """`work(member, *arguments, budget)` for each task, in their order. A member is made when first asked.

        `work` is a module's or a class's function. Its arguments and answers can be pickled, and are never changed.
        """


class Cluster(Protocol):
    def team(self, make: Make, shared: object) -> Team: ...
