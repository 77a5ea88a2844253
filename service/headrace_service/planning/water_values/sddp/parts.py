"""The numbers that one stage hands to the next: all that ties the river's rules across an edge."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.handover import value_before
from headrace_service.domain.policy_options import StatePart
from headrace_service.domain.watercourse import Plant, Waterway
from headrace_service.planning.water_values.study import Study
from headrace_service.river.reservoirs import is_junction
from headrace_service.river.travel import on_its_way


class Layout:
    """The parts of a state at the edge before `step`. The water in each reservoir comes first, in their order."""

    def __init__(self, study: Study, step: int) -> None:
        self.study, self.case = study, study.case
        self.step = step % study.case.steps.count if study.chain.repeats else step
        self.ends = self.step == study.case.steps.count

    @cached_property
    def parts(self) -> list[StatePart]:
        water = [StatePart(kind="water", id=name) for name in self.case.network.reservoirs]
        return [*water, *self._arriving(), *self._remembered()]

    @cached_property
    def places(self) -> dict[StatePart, int]:
        return {part: place for place, part in enumerate(self.parts)}

    @property
    def arrival_count(self) -> int:
        """The most parts that water on its way can take, found without listing them."""
        lengths = np.diff(self.case.steps.edges)
        if self.study.chain.repeats and self._longest_delay() > 1000 * lengths.sum():
            return int(self._longest_delay() / lengths.mean())
        names = {way.destination for way in self.delayed}
        return sum(self._steps_reached(name) * len(self.blocks_of(name)) for name in names)

    @cached_property
    def delayed(self) -> list[Plant | Waterway]:
        return [way for way in self.case.network.watercourse.ways_down if way.destination and way.delay]

    @cached_property
    def ahead(self) -> Floats:
        """Seconds to the edges of the steps that water can still arrive in. All after the horizon is one step."""
        longest, lengths = self._longest_delay(), np.diff(self.case.steps.edges).astype(float)
        if self.study.chain.repeats:
            lengths = np.tile(np.roll(lengths, -self.step), int(longest // lengths.sum()) + 1)
        else:
            lengths = np.append(lengths[self.step :], longest + 1)
        edges = np.append(0.0, lengths.cumsum())
        return edges[: np.searchsorted(edges, longest) + 1]

    def blocks_of(self, reservoir: str) -> list[str]:
        """A junction is balanced in each load block, so its water arrives by block."""
        by_block = is_junction(self.case, reservoir) and len(self.case.blocks) > 1
        return [block.id for block in self.case.blocks] if by_block else [""]

    def place_of_arrival(self, reservoir: str, step: int, block: str) -> int:
        own = self.places.get(StatePart(kind="arriving", id=reservoir, step=step, load_block=block))
        return self.places[StatePart(kind="water", id=reservoir)] if own is None else own

    @cached_property
    def stored(self) -> Floats:
        """From a state to the Mm3 in and on their way to each reservoir."""
        names, shares = list(self.case.network.reservoirs), {block.id: block.share for block in self.case.blocks}
        matrix = np.zeros((len(names), len(self.parts)))
        for place, part in enumerate(self.parts):
            if part.kind in ("water", "arriving"):
                matrix[names.index(part.id), place] = shares[part.load_block] if part.load_block else 1.0
        return matrix

    def start(self) -> Floats:
        """The request's state, for the layout of the first edge."""
        case, state = self.case, np.zeros(len(self.parts))
        state[: len(case.start_volumes)] = case.start_volumes
        for way in self.delayed:
            if history := case.state.recent_flows.get(way.id):
                amounts = -np.diff([on_its_way(history, way.delay, after) for after in self.ahead])
                for step in np.flatnonzero(amounts):
                    for block in self.blocks_of(way.destination):
                        state[self.place_of_arrival(way.destination, int(step), block)] += amounts[step]
        for limit in case.limits:
            if (place := self.places.get(StatePart(kind="ramping", id=limit.id))) is not None:
                state[place] = value_before(limit, case)
        return state

    def _longest_delay(self, to: str | None = None) -> float:
        return max((way.delay.total_seconds() for way in self.delayed if to in (None, way.destination)), default=0.0)

    def _steps_reached(self, reservoir: str) -> int:
        return int(np.searchsorted(self.ahead, self._longest_delay(reservoir)))

    def _arriving(self) -> Iterator[StatePart]:
        """What arrives in the first step is as good as there, unless heads, load blocks or the end tell them apart."""
        for name, reservoir in self.case.network.reservoirs.items():
            blocks = self.blocks_of(name)
            apart = self.ends or len(blocks) > 1 or bool(self.case.network.follows_head and reservoir.level_curve)
            for step in range(0 if apart else 1, self._steps_reached(name)):
                yield from (StatePart(kind="arriving", id=name, step=step, load_block=block) for block in blocks)

    def _remembered(self) -> Iterator[StatePart]:
        case, step = self.case, self.step
        for limit in case.limits if not self.ends else ():
            if np.isfinite(limit.max_change[step]) and (step or value_before(limit, case) is not None):
                yield StatePart(kind="ramping", id=limit.id)
        yield from (StatePart(kind="produced", id=it.id) for it in case.targets if it.first < step < it.end)
        for market in case.reserves if step and not self.ends else ():
            if market.repeats[step]:
                yield from (StatePart(kind="offered", id=market.id, load_block=block.id) for block in case.blocks)
