"""Each JSON file here is a request, with the answer that it must get or the words that must be in its refusal."""

import json
from pathlib import Path

import numpy as np
import pytest

import headrace

CASES = sorted(Path(__file__).parent.glob("*/*.json"))


def look_up(reply, path):
    try:
        for key in path.split("."):
            reply = reply[int(key) if isinstance(reply, list) else key]
    except (KeyError, IndexError):
        return None
    return reply


def matches(found, wanted):
    if found is None:
        return False
    if isinstance(wanted, dict):
        if "length" in wanted:
            return len(found) == wanted["length"]
        if "each" in wanted:
            return bool(found) and all(matches(each, wanted["each"]) for each in found)
        if "offers" in wanted:
            prices, volumes = zip(*wanted["offers"], strict=True)
            return matches(np.interp(prices, found["prices_per_mwh"], found["volumes_mw"]).tolist(), list(volumes))
        return wanted.get("min", found) <= found <= wanted.get("max", found)
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(matches, found, wanted))
    if isinstance(wanted, bool | str):
        return found == wanted
    return abs(found - wanted) <= 0.006 + 1e-6 * abs(wanted)


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case(server, transport, path):
    case = json.loads(path.read_text(encoding="utf-8"))
    if "refused" in case:
        with pytest.raises(headrace.InvalidRequestError) as refusal:
            server.call(transport, case["rpc"], case["request"])
        assert [word for word in case["refused"] if word not in str(refusal.value)] == []
    else:
        reply = server.call(transport, case["rpc"], case["request"])
        found = {key: look_up(reply, key) for key in case["expect"]}
        wrong = {key: (found[key], wanted) for key, wanted in case["expect"].items() if not matches(found[key], wanted)}
        assert wrong == {}, case["about"]
