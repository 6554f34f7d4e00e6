import pytest


@pytest.fixture
def cluster():
    """The address of a Dask scheduler in this process, with one worker of two threads."""
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as running:
        yield running.scheduler_address
