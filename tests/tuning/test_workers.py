import concurrent.futures
import functools
import itertools
import math
import multiprocessing
import operator
import os
import socket
import warnings

import pytest

from fbc_envs import InputError
from fbc_envs.errors import InputWarning
from tuning.workers import run_jobs


@pytest.mark.parametrize("jobs", [1, 2])
def test_items_are_drawn_as_needed_and_workers_end_with_the_iterator(jobs):
    items = itertools.count()
    results = run_jobs(math.factorial, items, jobs=jobs)
    answers = dict(itertools.islice(results, 6))
    results.close()
    assert len(answers) == 6 and all(answer == math.factorial(item) for item, answer in answers.items())
    assert next(items) <= 6 + jobs and not multiprocessing.active_children()


def test_a_workers_exception_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        list(run_jobs(math.factorial, [3, -1], jobs=2))


def test_a_dead_worker_is_an_error_and_no_hang():
    with pytest.raises(InputError, match="worker process died"):
        list(run_jobs(os._exit, [1], jobs=2))


@pytest.mark.parametrize("listening", [False, True])
def test_a_refusing_or_silent_scheduler_is_given_up(monkeypatch, listening):
    pytest.importorskip("distributed")
    monkeypatch.setattr("tuning.workers.CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        with pytest.raises(InputError, match="cannot reach the Dask scheduler"):
            list(run_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}"))


def test_this_process_can_be_one_of_the_jobs():
    processes = [answer for _, answer in run_jobs(operator.call, [os.getpid] * 6, jobs=2, here=True)]
    assert len(processes) == 6 and os.getpid() in processes and len(set(processes)) <= 2
    with pytest.raises(ValueError, match="negative"):
        list(run_jobs(math.factorial, [-1], jobs=2, here=True))


def test_a_worker_writes_to_standard_error_and_hands_its_warnings_over(capfd):
    calls = [functools.partial(os.write, 1, b"noise"), functools.partial(warnings.warn, "doubtful", InputWarning)]
    with pytest.warns(InputWarning, match="doubtful"):
        list(run_jobs(operator.call, calls, jobs=2))
    assert tuple(capfd.readouterr()) == ("", "noise")


def test_ctrl_c_ends_a_worker_that_never_returns_to_python():
    def items():
        yield functools.partial(sum, range(10**15))
        yield from [int] * 3
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(run_jobs(operator.call, items(), jobs=2))
    assert not multiprocessing.active_children()


def test_windows_gets_no_more_processes_than_its_pools_take(monkeypatch):
    def pool(processes, *others):
        raise OverflowError(processes)

    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", pool)
    monkeypatch.setattr("tuning.workers.sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(OverflowError, match=r"^61$"):
        list(run_jobs(abs, [1], jobs=100))
