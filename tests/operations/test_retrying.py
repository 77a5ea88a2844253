import pytest

import headrace
from headrace.retrying import Attempts


def pauses(error, timeout=None, retries=3):
    attempts, found = Attempts(timeout, retries), []
    try:
        while len(found) < 20:
            found.append(attempts.pause_after(error))
    except headrace.HeadraceError as raised:
        assert raised is error
    return found


@pytest.mark.parametrize(
    "name", ["InvalidRequest", "Unauthenticated", "ResourceExhausted", "DeadlineExceeded", "Internal"]
)
def test_what_would_fail_again_is_not_sent_again(name):
    assert pauses(getattr(headrace, f"{name}Error")()) == []


def test_pauses_double_with_jitter():
    found = pauses(headrace.UnavailableError())
    assert len(found) == 3
    assert all(least <= pause <= 1.5 * least for least, pause in zip((0.1, 0.2, 0.4), found, strict=True))


def test_a_full_queue_is_waited_out_for_as_long_as_the_service_asks_and_the_deadline_allows():
    full = headrace.OverloadedError(retry_after=600)
    assert min(pauses(full)) >= 600
    assert [len(pauses(full, timeout)) for timeout in (None, 500, 1e6)] == [3, 0, 20]
    assert pauses(full, 1e6, retries=0) == []
