"""Ways to make a solution respect its either-or conditions: by bounds, by costs or by whole numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Exclusion, Form, Program, Solution

ZERO = 1e-6
# Each time an entry breaks again it gets the next cost, as a share of the money that flows through its columns.
# A positive one presses on the side that should give way, and a negative one on the other.
_PRESSURES = np.array([0, 1e-4, 3e-2, 10, -10, 300, -300])
_FIRM = 3
# An early one is pressed much harder before it turns round, as its other side is often out of reach.
_EARLY_PRESSURES = np.array([0, 1e-4, 3e-2, 10, 3e3, -3e3, 1e5, -1e5])
_EARLY_FIRM = 4
_MAX_EARLY_PRESSES = 60


def broken(exclusion: Exclusion, values: Floats) -> Bools:
    return (exclusion.first.at(values) > ZERO) & (exclusion.second.at(values) > ZERO)


def all_hold(form: Form, values: Floats) -> bool:
    return not any(broken(exclusion, values).any() for exclusion in form.exclusions)


def close(form: Form, side: Linear, entries: Bools) -> Form:
    return form.fixed(side.columns[entries[side.entries]], 0.0) if entries.any() else form


def close_like(form: Form, anchor: Floats, values: Floats) -> Form:
    """Where `values` breaks an exclusion, closes a side that `anchor` does without. The anchor stays feasible."""
    for exclusion in form.exclusions:
        if (breaks := broken(exclusion, values)).any():
            needs_second = exclusion.second.at(anchor) > ZERO
            form = close(form, exclusion.first, needs_second & (breaks | exclusion.early))
            form = close(form, exclusion.second, ~needs_second & breaks)
    return form


def close_unused(form: Form, values: Floats) -> Form:
    """Closes each side whose opposite is in use, so that a small change cannot break an exclusion."""
    for exclusion in form.exclusions:
        first, second = exclusion.first.at(values) > ZERO, exclusion.second.at(values) > ZERO
        form = close(close(form, exclusion.first, second & ~first), exclusion.second, first & ~second)
    return form


class Pressure:
    """Costs that push a solution off the exclusions it breaks. Unlike bounds, they never make it infeasible."""

    def __init__(self, form: Form, solution: Solution) -> None:
        self.form, self.solution = form, solution
        self.levels = [np.zeros(len(exclusion.first), dtype=np.int64) for exclusion in form.exclusions]
        self.on_first = [np.ones(len(exclusion.first), dtype=bool) for exclusion in form.exclusions]
        self.exhausted, self._early_presses = False, 0

    def press(self, values: Floats, *, early: bool) -> bool:
        """Raises the costs of what `values` breaks, and says whether it broke anything."""
        pressed = False
        for exclusion, levels, on_first in zip(self.form.exclusions, self.levels, self.on_first, strict=True):
            if exclusion.early != early or not (breaks := broken(exclusion, values)).any():
                continue
            pressed, fresh = True, breaks & (levels == 0)
            if exclusion.lean is not None:
                on_first[fresh] = exclusion.lean.at(values)[fresh] <= 0
            levels[breaks] = np.maximum(levels[breaks] + 1, 1 if early else _FIRM)
            if early:
                least = np.where(exclusion.second.at(values) > ZERO, min(levels[breaks].max(), _EARLY_FIRM), 1)
                np.maximum(levels, least, out=levels)
            self.exhausted |= bool(levels.max() >= len(_pressures(exclusion)))
        self._early_presses += pressed and early
        self.exhausted |= self._early_presses > _MAX_EARLY_PRESSES
        return pressed

    def gain(self) -> Floats:
        duals = np.zeros(len(self.form.row_lower)) if self.solution.duals is None else self.solution.duals
        money = np.abs(self.form.gain) + np.abs(duals) @ abs(self.form.matrix)
        gain = self.form.gain.copy()
        for exclusion, levels, on_first in zip(self.form.exclusions, self.levels, self.on_first, strict=True):
            if levels.any():
                scale = 1 + max(money[exclusion.first.columns].max(), money[exclusion.second.columns].max())
                cost = scale * _pressures(exclusion)[levels] * np.where(on_first, 1, -1) * exclusion.urgency
                for side, charge in ((exclusion.first, cost), (exclusion.second, -cost)):
                    np.subtract.at(gain, side.columns, side.factors * np.maximum(charge, 0)[side.entries])
        return gain


def _pressures(exclusion: Exclusion) -> Floats:
    return _EARLY_PRESSURES if exclusion.early else _PRESSURES


def with_switches(form: Form, enforced: Sequence[Bools]) -> Form:
    """The form with one more whole number for each enforced entry, which is 1 where `first` may be used."""
    if not any(entries.any() for entries in enforced):
        return form
    program = Program.extending(form)
    for exclusion, entries in zip(form.exclusions, enforced, strict=True):
        if entries.any():
            switch, zeros = program.add_columns(exclusion.name, entries.sum(), upper=1, integer=True), 0.0 * entries
            first_most, second_most = (zeros + exclusion.first_most)[entries], (zeros + exclusion.second_most)[entries]
            program.require(exclusion.name, exclusion.first[entries] <= first_most * switch)
            program.require(exclusion.name, exclusion.second[entries] <= second_most * (1 - switch))
    return replace(program.compile(), exclusions=form.exclusions)


def with_switch_values(form: Form, enforced: Sequence[Bools], values: Floats) -> Floats:
    """`values`, followed by the switches that suit them."""
    pairs = zip(form.exclusions, enforced, strict=True)
    return np.concatenate([values, *(exclusion.first.at(values)[entries] > ZERO for exclusion, entries in pairs)])


def as_switched(form: Form, enforced: Sequence[Bools], values: Floats) -> Form:
    """The form with its whole numbers and enforced sides as a solution of `with_switches` has them."""
    whole, at = np.flatnonzero(form.integer), len(form.gain)
    form = form.fixed(whole, np.round(values[whole]))
    for exclusion, entries in zip(form.exclusions, enforced, strict=True):
        uses_first = np.zeros(len(entries), dtype=bool)
        uses_first[entries] = values[at : at + entries.sum()] > 0.5
        at += entries.sum()
        form = close(close(form, exclusion.first, entries & ~uses_first), exclusion.second, uses_first)
    return form
