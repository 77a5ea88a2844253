import asyncio
import os
import signal
import time

import psutil
import pytest

from headrace_service.programs.aides import hired
from headrace_service.runtime.pool import WorkerPool
from headrace_service.runtime.worker import TaskFailedError, WorkerDiedError
from headrace_service.runtime.working import send_note
from tests.api.harness import eventually, has_ended


async def run(pool, function, *arguments):
    async with pool.worker() as worker:
        return await worker.run(function, *arguments)


def with_one_worker(scenario):
    async def main():
        async with WorkerPool(1) as pool:
            await scenario(pool)

    return lambda: asyncio.run(main())


@with_one_worker
async def test_calls_take_turns_and_get_their_own_answers(pool):
    assert await asyncio.gather(*(run(pool, pow, number, 2) for number in range(20))) == [n**2 for n in range(20)]
    assert not any(pool.restarts.values())


@with_one_worker
async def test_an_exception_keeps_the_worker(pool):
    pid = await run(pool, os.getpid)
    with pytest.raises(TaskFailedError, match="ZeroDivisionError"):
        await run(pool, divmod, 1, 0)
    assert await run(pool, os.getpid) == pid != os.getpid()


@with_one_worker
async def test_a_call_that_waits_behind_a_crash_is_answered(pool):
    crashed, answer = await asyncio.gather(run(pool, os._exit, 3), run(pool, abs, -1), return_exceptions=True)
    assert isinstance(crashed, WorkerDiedError)
    assert "code 3" in str(crashed)
    assert answer == 1


@with_one_worker
async def test_a_worker_that_died_idle_fails_no_call(pool):
    pid = await run(pool, os.getpid)
    os.kill(pid, signal.SIGKILL)
    assert await run(pool, os.getpid) != pid


@with_one_worker
async def test_cancelling_kills_a_running_call_and_forgets_a_waiting_one(pool):
    pid = await run(pool, os.getpid)
    calls = [asyncio.create_task(run(pool, time.sleep, 600)) for _ in range(2)]
    await asyncio.sleep(0)
    for call in calls:
        call.cancel()
    assert await run(pool, os.getpid) != pid
    assert eventually(lambda: has_ended(pid))
    assert pool.restarts == {"died": 0, "memory": 0, "stopped": 1, "grown": 0}


def hold_with_an_aide(size):
    with hired(1, "os") as (aide,):
        aide.keep(bytearray())
        aide.begin(bytearray.__init__, b"x" * size)
        aide.answer()
        send_note(aide.pid)
        time.sleep(60)


@with_one_worker
async def test_an_aide_counts_as_its_workers_memory_and_ends_with_it(pool):
    notes, size = asyncio.Queue(), 50 * 2**20
    async with pool.worker() as worker:
        call = asyncio.create_task(worker.run(hold_with_an_aide, size, on_note=notes.put_nowait))
        aide = await notes.get()
        assert eventually(lambda: worker.grown_bytes > psutil.Process(aide).memory_info().rss > size)
        call.cancel()
    assert await asyncio.to_thread(eventually, lambda: has_ended(aide))


def test_a_module_that_cannot_be_loaded_stops_the_start():
    with pytest.raises(TaskFailedError, match="no_such_module"):
        asyncio.run(WorkerPool(1, ["no_such_module"]).__aenter__())
