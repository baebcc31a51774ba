"""Graphs whose results go from worker to worker, on real workers."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import dask
import pytest
from cloudpickle import dumps
from distributed import Client, Worker
from distributed.utils import open_port
from numpy.testing import assert_array_equal

from psa_dist.engine import relay, shelf
from psa_dist.engine.faults import Lost
from psa_dist.engine.pool import Batch, Task, ignore
from psa_dist.engine.remote import Remote
from psa_dist.sweeps.serial import sweep_serially
from tests.cluster.harness import wait_until
from tests.engine.recursions import Tangle, memory_for, sweep
from tests.loopback import local_client

until = partial(wait_until, seconds=30)


@pytest.fixture(scope="module")
def client():
    """The workers share this process, so that tests can reach into them."""
    with local_client(3, 2, processes=False) as c:
        yield c


@pytest.fixture
def workers(client):
    return sorted(client.nthreads())


def compute(client, batch):
    batch.wavefront = shelf.Label("", batch.token)
    try:
        Remote(client, None).compute(batch)
    finally:
        shelf.clear(batch.wavefront)


def mix(salt, *values):
    return hash((salt, *values))


def ping_pong(workers, length, function=mix):
    """A chain that changes its worker at every task, and the list that gets its last result."""
    batch, last, found = Batch(), [], []
    for k in range(length):
        last = [batch.add("link", Task(partial(function, k), workers[k % len(workers)], last))]
    batch.wanted[last[0]] = found.append
    return batch, found


def end_of_chain(length):
    value = ()
    for k in range(length):
        value = (mix(k, *value),)
    return list(value)


def is_idle(client):
    return not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())


@pytest.mark.parametrize("seed", range(6))
def test_a_random_graph_gives_what_a_serial_run_gives(client, workers, seed, monkeypatch):
    if seed % 2:  # turns then end in the middle of the work
        monkeypatch.setattr(relay, "TURN_SECONDS", 0.002)
    rng, batch, expected, found = random.Random(seed), Batch(), {}, {}
    for k in range(150):
        needs = rng.choices(list(expected), k=rng.randrange(4)) if expected else []
        name = batch.add("node", Task(partial(mix, k), rng.choice(workers), needs))
        expected[name] = mix(k, *map(expected.get, needs))
        if rng.random() < 0.2:
            batch.wanted[name] = partial(found.__setitem__, name)
    compute(client, batch)
    assert found == {name: expected[name] for name in batch.wanted}


@pytest.mark.parametrize("seed", range(3))
def test_workers_that_share_a_process_change_no_bit(client, seed):
    tangle = Tangle(seed, count=14)
    options = {} if seed else {"max_memory": memory_for(tangle, 0, client=client)}
    sums, _ = sweep(tangle, 9, 16, client=client, **options)
    assert_array_equal(sums, sweep_serially(tangle, 16))
    assert not any(each.desks for each in shelf._shelves.values())


def test_the_scheduler_sees_a_few_turns_however_long_the_graph(client, workers):
    def tasks_so_far(dask_scheduler):
        return dask_scheduler.n_tasks

    before = client.run_on_scheduler(tasks_so_far)
    batch, found = ping_pong(workers, 300)
    compute(client, batch)
    assert found == end_of_chain(300)
    assert client.run_on_scheduler(tasks_so_far) - before < 20


def test_a_result_is_dropped_once_read_and_counts_once_if_sent_twice():
    desk = relay.Desk(None, relay.Part(needs={2: [0, 1], 3: [0]}))
    desk.put(0, "first")
    desk.put(0, "again")
    assert desk.take(0) == (3, ["first"])
    assert desk.take(0) is None
    desk.put(1, "second")
    assert desk.take(0) == (2, ["first", "second"])
    desk.put(1, "late")
    assert (desk.take(0), desk._results) == (None, {})


def test_many_messages_share_a_few_connections(client, workers):
    """Or a worker would run out of file descriptors."""
    batch, found = Batch(), []
    sent = [batch.add("sent", Task(partial(mix, k), workers[0])) for k in range(200)]
    batch.add("read", Task(lambda *values: values, workers[1], sent), found.extend)
    compute(client, batch)
    assert found == [mix(k) for k in range(200)]
    assert max(client.run(lambda dask_worker: dask_worker.rpc.open).values()) < 12


def test_workers_may_be_reached_by_a_host_name():
    """The scheduler then calls a worker otherwise than it calls itself."""
    with local_client(0, processes=False) as client:

        async def start():
            port = open_port("127.0.0.1")
            named = {
                "host": "127.0.0.1",
                "port": port,
                "contact_address": f"tcp://localhost:{port}",
            }
            return await Worker(
                client.scheduler.address, nthreads=1, dashboard_address="127.0.0.1:0", **named
            )

        workers = [client.sync(start) for _ in range(2)]
        try:
            assert {worker.address for worker in workers}.isdisjoint(client.nthreads())
            assert_array_equal(sweep(Tangle(), 14, client=client)[0], sweep_serially(Tangle(), 14))
        finally:
            for worker in workers:
                client.sync(worker.close)


@pytest.mark.parametrize("failures", [1, 99])
def test_a_failed_send_is_repeated_and_then_reported(client, workers, monkeypatch, failures):
    attempts, receive = count(), relay._receive

    def flaky(seat, place, result):
        answer = receive(seat, place, result)
        if place == 4 and next(attempts) < failures:
            raise ConnectionResetError("the answer went missing")
        return answer

    monkeypatch.setattr(relay, "_receive", flaky)
    batch, found = ping_pong(workers, 9)
    if failures == 1:
        compute(client, batch)
        assert found == end_of_chain(9)
    else:
        with pytest.raises(Lost, match=f"{workers[1]} could not send to worker {workers[2]}"):
            compute(client, batch)
    until(lambda: is_idle(client))


def test_a_worker_that_forgot_its_part_ends_the_graph(client, workers, caplog):
    """As one does that restarts at the same address. Its neighbours must not wait for ever."""

    def forget(k, *_):
        for each in list(shelf._shelves.values()) if k == 4 else ():
            each.desks.pop(workers[2], None)

    with pytest.raises(Lost, match="started anew"):
        compute(client, ping_pong(workers, 9, forget)[0])
    until(lambda: is_idle(client))
    assert "Compute Failed" not in caplog.text


@pytest.mark.parametrize("retries", [0, 2])
def test_an_error_frees_the_workers_that_wait(client, workers, retries):
    with dask.annotate(retries=retries), pytest.raises(ZeroDivisionError):
        compute(client, ping_pong(workers, 9, lambda k, *_: 1 / (k - 4))[0])
    until(lambda: is_idle(client))


def test_a_waiting_turn_ends_when_its_client_goes(client, workers, monkeypatch):
    monkeypatch.setattr(relay, "TURN_SECONDS", 0.1)
    label, never = shelf.Label("", "never"), relay.Part({1: ignore}, {1: [0]})
    seat = relay.Seat(*label, "batch", workers[0])
    with Client(client.scheduler.address, set_as_default=False) as other:
        other.submit(partial(relay.set_up, seat, dumps(never)), workers=workers[0]).result()
        turn = other.submit(partial(relay.take_turn, seat), workers=workers[0])
        until(lambda: not is_idle(client))
        assert not turn.done()
    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    until(lambda: is_idle(client))
    shelf.clear(label)


def test_graphs_that_compete_for_the_workers_all_end(client, workers, monkeypatch):
    """Each fills all threads of a worker, where it may wait for one that another has filled."""
    monkeypatch.setattr(relay, "TURN_SECONDS", 0.2)
    together = threading.Barrier(4)

    def solve(order):
        batch, found = ping_pong(order, 60)
        together.wait()
        compute(client, batch)
        return found

    orders = [workers, workers[::-1], workers[:2], workers[:0:-1]]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, orders, timeout=60)) == 4 * [end_of_chain(60)]
