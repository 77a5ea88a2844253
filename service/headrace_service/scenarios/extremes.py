"""Two more top nodes that restore the span which a reduction loses: each step's lowest values, and its highest."""

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.forecasts import TreeNode
from headrace_service.scenarios.paths import Paths

_SHARES = np.linspace(0.01, 0.5, 50)


def add_extremes(nodes: list[TreeNode], stage: Paths, hours: Floats) -> list[TreeNode]:
    """Each takes a share of the probability of the cheapest or dearest top node, and a copy of what follows it."""
    assert stage.price is not None
    both = [np.stack([values.min(axis=0), values.max(axis=0)]) for values in (stage.price, stage.inflow)]
    bounds = Paths(both[0], both[1], stage.sites, np.full(2, 0.5))
    tops = [node for node in nodes if not node.parent]
    prices = np.array([node.forecast.price_per_mwh.values for node in tops if node.forecast.price_per_mwh])
    donors = [int(np.argmin(prices @ hours)), int(np.argmax(prices @ hours))]
    chances = _chances(np.array([node.probability for node in tops]), np.vstack([prices, both[0]]), donors, stage)
    kept = [node.model_copy(update={"probability": float(chance)}) for node, chance in zip(tops, chances, strict=False)]
    kept += nodes[len(tops) :]
    for at, name in enumerate(("lowest", "highest")):
        donor = tops[donors[at]]
        kept.append(
            TreeNode(id=name, probability=chances[at - 2], step_count=donor.step_count, forecast=bounds.forecast(at))
        )
        copies = {donor.id: name}
        for node in nodes:
            if node.parent in copies:
                copies[node.id] = f"{name}-{node.id}"
                kept.append(node.model_copy(update={"id": copies[node.id], "parent": copies[node.parent]}))
    return kept


def _chances(chances: Floats, prices: Floats, donors: list[int], stage: Paths) -> Floats:
    """Of the top nodes and then the two extremes, such that the price's mean and kurtosis come nearest the paths'."""
    assert stage.price is not None
    mean = stage.chances @ stage.price
    spread = np.sqrt(stage.chances @ ((stage.price - mean) ** 2).mean(axis=1)) or 1.0
    options = np.tile(np.append(chances, [0, 0]), (len(_SHARES) ** 2, 1))
    for at, shares in enumerate(np.meshgrid(_SHARES, _SHARES)):
        options[:, at - 2] = 0.98 * shares.ravel() * chances[donors[at]]
        options[:, donors[at]] -= options[:, at - 2]
    standard = (prices - mean) / spread
    kurtosis = stage.chances @ (((stage.price - mean) / spread) ** 4).mean(axis=1) or 1.0
    misses = (options @ standard.mean(axis=1)) ** 2 + (options @ (standard**4).mean(axis=1) / kurtosis - 1) ** 2
    return np.asarray(options[np.argmin(misses)])
