"""Planes over stored water, as end values that the other calls take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import Cut, EndValue
from headrace_service.planning.water_values.results import WaterValueCurve, WaterValues
from headrace_service.planning.water_values.study import Study
from headrace_service.river.valuation import end_value_planes, energy_content

FILLINGS = np.linspace(0, 1, 11)
# Of the cuts in one end value, and of the slopes in one reply.
_CUT_COUNTS, _MAX_SLOPES = (12, 250), 150_000


@dataclass(frozen=True, eq=False)
class Tangents:
    """Planes at `volumes`, by point and reservoir, for each node that comes next.

    `values` is by point and node, and `slopes` by point, node and reservoir. `reach` says how far each point lies from
    where the river is likely to be, from 0 to 1.
    """

    volumes: Floats
    values: Floats
    slopes: Floats
    reach: Floats


def water_values_at(study: Study, edge: int, tangents: Tangents | None, expected: Floats) -> WaterValues:
    """Without tangents the horizon ends here, and the request's own end value holds."""
    case, stage = study.case, study.chain.stages[edge - 1]
    mean, by_node = case.end_value, [case.end_value] * stage.node_count
    if tangents:
        sets = sum(study.chain.stages[at - 1].node_count + 1 for at in study.value_edges)
        most = int(np.clip(_MAX_SLOPES // (sets * len(study.storage)), *_CUT_COUNTS))
        weights = np.array([study.weigh(tangents.values, row) + 0 * tangents.values for row in stage.onward])
        mean = _end_value(case, tangents, np.tensordot(study.chain.chances[edge - 1], weights, 1), 2 * most)
        by_node = [_end_value(case, tangents, each, most) for each in weights]
    return WaterValues(case.steps.time(stage.end), mean, by_node, (), curves_of(case, mean, expected))


def _end_value(case: Case, tangents: Tangents, weights: Floats, most: int) -> EndValue:
    values, slopes = np.einsum("pn,pn->p", weights, tangents.values), np.einsum("pn,pnr->pr", weights, tangents.slopes)
    kept, names = _most_telling(tangents, values, slopes, most), list(case.network.reservoirs)
    cuts = (
        Cut.model_construct(value=value, volumes_mm3=by_name(names, volumes), slopes_per_mm3=by_name(names, slope))
        for value, volumes, slope in zip(values[kept].tolist(), tangents.volumes[kept], slopes[kept], strict=True)
    )
    return EndValue(cuts=tuple(cuts))


def _most_telling(tangents: Tangents, values: Floats, slopes: Floats, most: int) -> Ints:
    """Adds the plane of the point that is most overrated, until none is. An error nearby counts for more."""
    heights = values[:, None] + slopes @ tangents.volumes.T - np.einsum("pr,pr->p", slopes, tangents.volumes)[:, None]
    lowest, best, weight = heights.min(axis=0), heights.argmin(axis=0), 1 / (0.02 + tangents.reach)
    kept = [best[np.argmin(tangents.reach)]]
    error = heights[kept[0]] - lowest
    while len(kept) < most and error.max() > 1e-11 * np.abs(lowest).max() + 1e-9:
        kept.append(best[np.argmax(error * weight)])
        error = np.minimum(error, heights[kept[-1]] - lowest)
    return np.array(kept)


def by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (np.round(values, 9) + 0.0).tolist(), strict=True))


def values_now(names: Sequence[str], slopes: Floats, to_sea: Mapping[str, float]) -> list[dict[str, float]]:
    """For each Mm3, and for each MWh."""
    per_mm3 = by_name(names, np.round(slopes, 6))
    return [per_mm3, {name: per_mm3[name] / energy for name, energy in to_sea.items() if energy > 0}]


def curves_of(case: Case, end_value: EndValue, expected: Floats) -> dict[str, WaterValueCurve]:
    """The slope along each reservoir's volume, with the others at their `expected` volumes."""
    energy, curves = energy_content(case), {}
    planes = end_value_planes(replace(case, end_value=end_value), energy)
    for row, (name, reservoir) in enumerate(case.network.reservoirs.items()):
        if reservoir.storage_mm3:
            points = np.tile(expected, (len(FILLINGS), 1))
            points[:, row] = reservoir.min_volume_mm3 + just_inside(FILLINGS) * reservoir.storage_mm3
            slopes = planes.slopes[(planes.intercepts + points @ planes.slopes.T).argmin(axis=1), row]
            volumes = reservoir.min_volume_mm3 + FILLINGS * reservoir.storage_mm3
            curves[name] = WaterValueCurve(
                volumes, slopes, slopes / energy.to_sea[name] if energy.to_sea[name] else None
            )
    return curves


def just_inside(fillings: Floats) -> Floats:
    """At a kink, the slope is to be that of one Mm3 more. When full, it is that of the last one."""
    return np.minimum(fillings + 1e-5, 1 - 1e-5)
