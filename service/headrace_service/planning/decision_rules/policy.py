"""Decision rules as the reply holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from headrace_service.domain.band import Band
from headrace_service.domain.base import Floats


@dataclass(frozen=True, eq=False)
class StepRule:
    """The lists run from the rule's own step backwards."""

    expected: float
    per_price: Floats
    per_inflow: Floats


@dataclass(frozen=True, eq=False)
class Rule:
    steps: Sequence[StepRule]

    @classmethod
    def of(cls, expected: Floats, reactions: Floats, band: Band) -> Self:
        """From each step's reactions to the band's factors."""
        slopes = np.where(np.abs(reactions) > 1e-10, reactions, 0.0) / np.where(band.widths, band.widths, np.inf)
        kinds = np.split(slopes, 2, axis=1)
        lists = ([np.trim_zeros(kind[step, step::-1], "b").copy() for kind in kinds] for step in range(len(expected)))
        return cls([StepRule(float(mean), *terms) for mean, terms in zip(np.round(expected, 10), lists, strict=True)])

    def at(self, deviations: Floats) -> Floats:
        """By outcome and step, from rows of the price's deviations followed by the inflow's."""
        price, inflow = np.split(deviations, 2, axis=1)
        values = np.empty_like(price)
        for step, rule in enumerate(self.steps[: price.shape[1]]):
            values[:, step] = rule.expected
            for seen, slopes in ((price, rule.per_price), (inflow, rule.per_inflow)):
                values[:, step] += seen[:, step::-1][:, : len(slopes)] @ slopes
        return values


@dataclass(frozen=True, eq=False)
class DecisionRules:
    flows_m3s: dict[str, Rule]
    powers_mw: dict[str, Rule]
    memory_step_count: int
    price_per_mwh: Floats
    price_half_width_per_mwh: Floats
    inflow_m3s: Floats
    inflow_half_width_m3s: Floats
    inflow_reach_mm3: Floats | None

    def band(self, hours: Floats) -> Band:
        """Over the first steps, which have these lengths."""
        count, reach = len(hours), self.inflow_reach_mm3
        forecast = np.concatenate([self.price_per_mwh[:count], self.inflow_m3s[:count]])
        widths = np.concatenate([self.price_half_width_per_mwh[:count], self.inflow_half_width_m3s[:count]])
        shares = widths / np.where(forecast, np.abs(forecast), np.inf)
        return Band(shares, forecast, hours, budget_mm3=None if reach is None else reach[:count])


@dataclass(frozen=True, eq=False)
class VolumeRange:
    lowest_mm3: Floats
    expected_mm3: Floats
    highest_mm3: Floats
