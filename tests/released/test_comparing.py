"""The comparison that most of the checks rest on."""

import pytest

from tests.released.comparing import fields, losses

OLD = {"cuts": [{"value": 1.0, "id": "Lake"}]}


def test_new_fields_and_rounding_are_no_loss():
    assert losses(OLD, {"cuts": [{"value": 1 + 1e-12, "id": "Lake", "node": 0}], "more": 1}) == []


@pytest.mark.parametrize(
    ("new", "loss"),
    [
        ({}, "/cuts is gone"),
        ({"cuts": []}, "/cuts had 1 items, and has 0"),
        ({"cuts": [{"value": 1.0}]}, "/cuts/0/id is gone"),
        ({"cuts": [{"value": 1.001, "id": "Lake"}]}, "/cuts/0/value was 1.0, and is 1.001"),
        ({"cuts": [{"value": 1.0, "id": None}]}, "/cuts/0/id was 'Lake', and is None"),
    ],
)
def test_a_loss_is_named(new, loss):
    assert losses(OLD, new) == [loss]


def test_fields_are_compared_without_their_values():
    assert losses(fields(OLD), fields({"cuts": [{"value": 2.0}] * 2})) == ["/cuts/[]/id is gone"]
