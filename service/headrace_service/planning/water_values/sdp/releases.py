"""The best release in one step: any amount, or all or nothing."""

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.planning.water_values.figures import Money
from headrace_service.planning.water_values.sdp.curves import Curves, Pieces
from headrace_service.planning.water_values.sdp.profiles import GAIN, QUANTITY, Profile
from headrace_service.planning.water_values.sdp.steps import MONEY, OVER_CREST, StepGains

# Water stays where it is, unless a release earns this share of the dearest water more.
_RELUCTANCE = 1e-10
_TRICKLE = 1e-9


def merged(gains: StepGains, profile: Profile, step: int, after: Pieces) -> tuple[Pieces, Floats, Floats]:
    """Each Mm3 goes where it is worth most, so the pieces of keeping and of releasing merge by their slopes.

    Gives them, the start volume at which they begin, and which of them keep water.
    """
    nodes = np.arange(len(after.first))
    cells = gains.cells(step, nodes)
    widths, slopes = profile.pieces(cells)
    reluctant = slopes - _RELUCTANCE * gains.study.dearest_water
    order = np.argsort(-np.concatenate([after.slopes, reluctant], axis=1), axis=1, kind="stable")
    flat = order + (nodes * order.shape[1])[:, None]
    widths, slopes = (
        np.concatenate(both, axis=1).take(flat) for both in ((after.widths, widths), (after.slopes, slopes))
    )
    start = gains.lowest + profile.corners[cells, 0, QUANTITY] - gains.inflow[cells]
    return Pieces(after.first + profile.corners[cells, 0, GAIN], widths, slopes), start, order < after.widths.shape[1]


def release_any(gains: StepGains, step: int, after: Curves, nodes: Ints, volumes: Floats) -> tuple[Floats, Floats]:
    """The end volumes and the figures, for each pair of a node and a start volume."""
    ends, figures = _by_merit(gains, gains.releases, step, after, nodes, volumes)
    if (lax := np.flatnonzero(spills_below_crest(gains, ends, figures))).size:
        nodes, volumes, cells = nodes[lax], volumes[lax], gains.cells(step, nodes[lax])
        low, dry = _by_merit(gains, gains.below_crest, step, after, nodes, volumes)
        excess, full = volumes + gains.inflow[cells] - gains.highest, np.full(len(lax), gains.highest)
        wet = gains.releases.at(cells, excess)
        fills = (excess > 0) & (wet[:, GAIN] + after.own(nodes, full) > dry[:, GAIN] + after.own(nodes, low))
        ends[lax], figures[lax] = np.where(fills, full, low), np.where(fills[:, None], wet, dry)
    return ends, figures


def release_all_or_nothing(
    gains: StepGains, step: int, after: Curves, nodes: Ints, volumes: Floats
) -> tuple[Floats, Floats]:
    """Units run only where there is water to run them at full. What the reservoir may not hold is let out."""
    cells, options = gains.cells(step, nodes), []
    water = volumes + gains.inflow[cells]
    for running, profile in enumerate(gains.all_or_nothing):
        own = profile.corners[gains.cells(step, np.arange(len(after.values)))]
        peaks = own[np.arange(len(own)), own[..., GAIN].argmax(axis=1), QUANTITY][nodes]
        ends = np.clip(water - peaks, gains.lowest, _most_allowed(gains, step))
        figures = profile.at(cells, water - ends)
        worth = figures[:, MONEY].sum(axis=1) + after.own(nodes, ends)
        possible = (water - peaks >= gains.lowest - _TRICKLE) | (running == 0)
        options.append((np.where(possible, worth, -np.inf), ends, figures))
    worths, ends, figures = (np.array(each) for each in zip(*options, strict=True))
    best, everyone = worths.argmax(axis=0), np.arange(len(nodes))
    return ends[best, everyone], figures[best, everyone]


def spills_below_crest(gains: StepGains, ends: Floats, figures: Floats) -> Floats:
    return np.asarray((figures[:, OVER_CREST] > 1e-6) & (ends < gains.highest - 1e-7 * (gains.highest - gains.lowest)))


def _by_merit(
    gains: StepGains, profile: Profile, step: int, after: Curves, nodes: Ints, volumes: Floats
) -> tuple[Floats, Floats]:
    pieces, start, keeps = merged(gains, profile, step, after.pieces())
    corners, kept = Pieces(np.full(len(start), gains.lowest), pieces.widths, keeps).corners(start)
    ends, cells = np.empty(len(nodes)), gains.cells(step, nodes)
    for node in range(len(start)):
        own = nodes == node
        ends[own] = np.interp(volumes[own], corners[node], kept[node])
    ends = np.minimum(ends, gains.highest)
    return ends, profile.at(cells, volumes + gains.inflow[cells] - ends)


def _most_allowed(gains: StepGains, step: int) -> float:
    """The highest end volume that no hard limit forbids."""
    if gains.volumes is None:
        return gains.highest
    corners = gains.volumes.corners[step]
    fines = corners[:, MONEY.start + Money.FINES]
    return float(corners[fines >= fines.max() - 1e-9 * np.abs(fines).max(), QUANTITY].max())
