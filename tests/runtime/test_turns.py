"""The queue's promises hold after any order of arrivals and departures."""

import asyncio
import random
from contextlib import ExitStack

import pytest

from headrace_service.runtime.turns import Priority, QueueFullError, Turns


async def churn(size, max_waiting, draw):
    turns, held = Turns(size, max_waiting), {}
    for _ in range(300):
        if held and draw.random() < 0.45:
            held.pop(draw.choice(list(held))).close()
        else:
            priority, before, stack = draw.choice(list(Priority)), list(turns.waiting), ExitStack()
            try:
                turn = stack.enter_context(turns.join(priority))
                held[turn] = stack
            except QueueFullError:
                assert len(before) == max_waiting
                assert all(other.priority <= priority for other in before)
            assert all(other.priority > priority for other in before if other not in turns.waiting)
        running = [turn.priority for turn in held if turn.granted.done() and turn.granted.result()]
        waiting = [turn for turn in held if not turn.granted.done()]
        assert turns.waiting == sorted(waiting, key=lambda turn: turn.priority)
        assert len(waiting) <= max_waiting
        assert len(running) <= size + (Priority.MARKET in running)
        assert running.count(Priority.STUDY) <= max(size - 1, 1)
        waits = {turn.priority for turn in waiting}
        assert Priority.MARKET not in waits or Priority.MARKET in running
        assert waits <= {Priority.STUDY} or len(running) >= size
    for stack in held.values():
        stack.close()
    assert (turns.running.total(), turns.waiting) == (0, [])


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("max_waiting", [0, 1, 5])
def test_the_queue_is_bounded_and_no_study_holds_up_a_bid(size, max_waiting):
    asyncio.run(churn(size, max_waiting, random.Random(size)))
