"""Compares values in JSON form, where the later one may have gained fields."""

import math


def losses(old, new, path="", *, tolerance=1e-9):
    """A line for each part of `old` that `new` lacks or has changed."""
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{path} had {len(old)} items, and has {len(new)}"]
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if _same(old, new, tolerance) else [f"{path} was {old!r}, and is {new!r}"]
    gone = [f"{path}/{key} is gone" for key in old if key not in new]
    kept = (losses(old[key], new[key], f"{path}/{key}", tolerance=tolerance) for key in old if key in new)
    return sum(kept, gone)


def _same(old, new, tolerance):
    if isinstance(old, int | float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
    return old == new


def fields(value):
    """Its fields without their values. A list has those of its first item."""
    if isinstance(value, list):
        return {"[]": fields(value[0])} if value and isinstance(value[0], dict) else {}
    return {key: fields(part) for key, part in value.items()} if isinstance(value, dict) else {}
