"""The branches of the tree, and the spike after them, as a team that stays warm here or on a cluster."""

from dataclasses import dataclass

from headrace_service.domain.base import Floats
from headrace_service.planning.bids.auction import Auction
from headrace_service.planning.bids.branch import Branch, Response, Seller, Spike
from headrace_service.planning.optimise import NoPlanError
from headrace_service.planning.parallel import open_team
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Matrix
from headrace_service.programs.teams import Team

# Below this many unit-steps in the tree, a round takes less time than its messages would.
_WORTH_SENDING = 1_000


@dataclass(frozen=True, eq=False)
class Outline:
    """What the coordinator needs of a seller. `shape` is its program's, and `prices` its mean for each step."""

    clearing: Matrix
    mass: Floats
    shape: tuple[int, ...]
    prices: Floats


def open_sellers(auction: Auction, budget: Budget) -> Team:
    case = auction.desk.case
    large = case.outlook.cell_count * len(case.network.machines) >= _WORTH_SENDING
    return open_team(_open_seller, auction, budget, worth_sending=large and len(case.outlook.tops) > 1)


def _open_seller(auction: Auction, number: int, budget: Budget) -> Seller:
    if budget.spent:
        raise NoPlanError(infeasible=False)
    tops = auction.desk.case.outlook.tops
    return Branch(auction, tops[number]) if number < len(tops) else Spike(auction)


def outline(seller: Seller, budget: Budget) -> Outline:
    return Outline(seller.clearing, seller.mass, seller.form.matrix.shape, seller.model.case.outlook.mean().price)


def last_basis(seller: Seller, budget: Budget) -> object:
    return seller.solver.last_basis()


def respond_from(
    seller: Seller, basis: object, target: Floats, multiplier: Floats, stiffness: float, budget: Budget
) -> Response:
    seller.solver.start_from(basis)
    return seller.respond(target, multiplier, stiffness, budget)


def forget_choices(seller: Seller, budget: Budget) -> None:
    seller.chosen = None
