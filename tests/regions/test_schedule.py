"""Placing units by memory, and which workers are refused. Other hosts are mocks."""

import logging
from unittest.mock import Mock

import pytest
from sqlalchemy import make_url

from tests.stored_regions import columns, statuses, valley
from topostore.cluster import client as cluster
from topostore.cluster.client import Worker, examine
from topostore.errors import InputError, ServerError
from topostore.regions import job, schedule
from topostore.regions.schedule import Schedule

SHARED = make_url("postgresql://loader@db.example/gis")
UNEQUAL = [("small", columns(0, 2)), ("large", columns(2, 9))]


def elsewhere(host, hostname="node7", version=None):
    """A client that reports one worker, and connects to nothing."""
    address = f"tcp://{host}:4000"
    listed = {"host": host, "nthreads": 2, "memory_limit": 1000}
    facts = cluster._Facts(hostname, version or cluster.version("topostore"), 100, 5000)
    client = Mock(status="running")
    client.sync.return_value = {"workers": {address: listed}}
    client.run.return_value = {address: facts}
    return client, address, listed


def placed(workers, needs):
    client = Mock()
    client.submit.side_effect = lambda *arguments, **options: Mock()
    jobs = [Mock(memory=need) for need in needs]
    plan = Schedule(client, SHARED, jobs, print)
    plan.workers = {worker.address: worker for worker in workers}
    plan._start_jobs()
    return [(job.memory, worker.address) for job, worker in plan.running.values()]


def test_units_start_only_where_worker_and_host_have_room():
    small, large = Worker("small", "a", 4, 10, 100), Worker("large", "b", 4, 50, 100)
    assert placed([small, large], [3, 30, 8, 25, 60]) == [(30, "large"), (8, "small"), (3, "large")]
    sharing = [Worker(name, "a", 1, 100, 100) for name in "xyz"]
    assert placed(sharing, [70, 60, 20, 20]) == [(70, "x"), (20, "y")]
    assert placed(sharing, [1] * 5) == [(1, "x"), (1, "y"), (1, "z")]


def test_a_unit_too_large_for_every_worker_is_reported(region, monkeypatch):
    monkeypatch.setattr(
        schedule, "examine", lambda _, address, *rest: Worker(address, "", 1, 1200, 1e9)
    )
    result = region(valley(range(9, 0, -1)), UNEQUAL).load()
    assert statuses(result) == {"small": "loaded", "large": "failed"}
    assert "no worker has more than" in result.failed[0].error


def test_a_cluster_without_workers_is_given_up(region, monkeypatch):
    monkeypatch.setattr(schedule, "WAIT_FOR_WORKERS_SECONDS", 0)
    client = Mock(status="running", **{"sync.return_value": {"workers": {}}})
    result = region(valley(range(9, 0, -1)), UNEQUAL).load(client=client)
    assert ["had no worker" in unit.error for unit in result.units] == [True, True]


def test_a_lost_scheduler_fails_what_is_left(region):
    result = region(valley(range(9, 0, -1)), UNEQUAL).load(client=Mock(status="connecting"))
    assert ["scheduler was lost" in unit.error for unit in result.units] == [True, True]


@pytest.mark.parametrize("host", ["192.0.2.7", "127.0.0.1"], ids=["remote", "tunnel"])
def test_the_private_server_is_refused_for_workers_elsewhere(host, region):
    made, (client, _, _) = region(valley(range(9, 0, -1)), UNEQUAL), elsewhere(host)
    if not cluster._is_local_server(made.engine.url):
        pytest.skip("the test server is on another host")
    with pytest.raises(ServerError, match=r"another host.*private server.*url="):
        made.load(client=client)
    client.submit.assert_not_called()


def test_a_shared_server_takes_workers_elsewhere_of_the_same_version():
    worker = examine(*elsewhere("192.0.2.7"), SHARED, job.__name__)
    assert (worker.threads, worker.memory, worker.host_memory) == (2, 800, 5000)
    with pytest.raises(ServerError, match=r"has 0\.0\.1\. Install topostore"):
        examine(*elsewhere("192.0.2.7", version="0.0.1"), SHARED, job.__name__)


def test_no_secret_reaches_a_log_a_task_name_or_a_report(region, monkeypatch, caplog):
    made = region(valley(range(9, 0, -1)), UNEQUAL)
    password, jobs = made.engine.url.password, []
    if not password:
        pytest.skip("the test server has no password")

    def crash(job):
        jobs.append(job)
        raise RuntimeError(f"cannot use {password} or https://dem.example/a.tif?sig=t0ken")

    monkeypatch.setattr(job, "_load", crash)
    caplog.set_level(logging.DEBUG, "distributed")
    result = made.load()
    story = made.client.run_on_scheduler(lambda dask_scheduler: repr(dask_scheduler.transition_log))
    logs = made.client.get_worker_logs(), made.client.get_scheduler_logs(), caplog.text
    seen = repr((result, story, logs, jobs))
    assert f"{made.name}_small" in story
    assert "RuntimeError" in result.failed[0].error
    assert password not in seen
    assert "t0ken" not in seen


def test_without_dask_the_message_names_the_extra(region, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'dask\[distributed\]'"):
        region(valley(range(9, 0, -1)), UNEQUAL).load()
