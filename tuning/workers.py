"""Hand out work: to this process, to local worker processes, or to a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import functools
import gc
import importlib.util
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

from fbc_envs.errors import InputError, InputWarning, whole_number
from fbc_envs.registry import LoadedTasks

Item = TypeVar("Item")
Answer = TypeVar("Answer")
MAX_JOBS = 256
MAX_WINDOWS_PROCESSES = 61
"""What a process pool can wait for there."""
CONNECT_SECONDS = 5
_WAKE_SECONDS = 0.2


def run_jobs(
    function: Callable[[Item], Answer],
    items: Iterable[Item],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    here: bool = False,
) -> Generator[tuple[Item, Answer], None, None]:
    """`(item, function(item))` for every item, as each finishes. Items are drawn as workers come free.

    With more than one job, or a scheduler, the function, the items and the answers must pickle. Dask runs an item
    again if its worker dies. Local workers end with this iterator, or with this process, however that ends.
    With `here`, a thread of this process is one of the local jobs, which saves a process. It cannot be stopped within
    an item, so this is for work that leaves nothing behind.
    """
    whole_number("jobs", jobs, 1, MAX_JOBS)
    if scheduler is None:
        if jobs == 1:
            return ((item, function(item)) for item in items)
        return _on_processes(function, items, jobs, here)
    if jobs > 1:
        raise InputError("give --jobs or --scheduler, not both: a cluster uses all its workers")
    return _on_cluster(function, items, scheduler)


def _finished(
    items: Iterable[Item], submit: Callable[[Item], Any], wait: Callable[..., Any], room: Callable[[], int]
) -> Iterator[tuple[Item, Any]]:
    """Keep `room()` items in flight. `submit` and `wait` are those of `concurrent.futures`, or Dask's like them."""
    waiting, flying = iter(items), dict[Any, Item]()
    while True:
        flying.update((submit(item), item) for item in itertools.islice(waiting, max(room() - len(flying), 0)))
        if not flying:
            return
        for future in wait(list(flying), return_when="FIRST_COMPLETED").done:
            yield flying.pop(future), future.result()


def _start_worker(lifeline: Any, thresholds: tuple[int, int, int]) -> None:
    """Leave Ctrl-C and standard output to the parent, and exit once it lets go of the lifeline."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    gc.set_threshold(*thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


def _with_warnings(function: Callable[[Item], Answer], item: Item) -> tuple[Answer, list[Warning]]:
    """In a worker: the answer, and the project's warnings, which the parent shows in its own way."""
    with warnings.catch_warnings(record=True) as caught:
        answer = function(item)
    for each in caught:
        if not isinstance(each.message, InputWarning):
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return answer, [each.message for each in caught if isinstance(each.message, InputWarning)]


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """A process started in here inherits the mask, so Ctrl-C cannot hit it while it still imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _in_thread(function: Callable[[Item], Answer], item: Item) -> "concurrent.futures.Future[Answer]":
    """Unlike an executor's thread, this one does not keep an interrupted process alive."""
    future: concurrent.futures.Future[Answer] = concurrent.futures.Future()

    def run() -> None:
        try:
            future.set_result(function(item))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _on_processes(
    function: Callable[[Item], Answer], items: Iterable[Item], jobs: int, here: bool
) -> Generator[tuple[Item, Answer], None, None]:
    context = multiprocessing.get_context("spawn")  # A fork would share database connections and locks.
    if sys.platform == "win32":
        jobs = min(jobs, MAX_WINDOWS_PROCESSES)
    lifeline, held = context.Pipe(duplex=False)
    pool = concurrent.futures.ProcessPoolExecutor(jobs - here, context, _start_worker, (lifeline, gc.get_threshold()))
    own = None

    def submit(item: Item) -> Any:
        nonlocal own
        if here and (own is None or own.done()):
            own = _in_thread(lambda item: (function(item), ()), item)
            return own
        with _interrupt_deferred():
            return pool.submit(_with_warnings, function, item)

    # Ctrl-C does not wake an endless wait on Windows, nor anywhere if another thread happens to receive it.
    wait = functools.partial(concurrent.futures.wait, timeout=_WAKE_SECONDS)
    try:
        for item, (answer, remarks) in _finished(items, submit, wait, lambda: jobs + (not here)):
            for remark in remarks:
                warnings.warn(remark, stacklevel=2)
            yield item, answer
        pool.shutdown()
    except concurrent.futures.BrokenExecutor:
        raise InputError(
            "a worker process died: it was killed, ran out of memory, or a script lacks"
            ' `if __name__ == "__main__":`. Finished work is kept, and the same command goes on from it'
        ) from None
    finally:
        held.close()
        # A worker that is still importing, or is deep in compiled code, would be slow to notice the lifeline.
        for process in list((pool._processes or {}).values()):
            process.kill()
        pool.shutdown()
        lifeline.close()


def _greet(address: str) -> None:
    """Raise unless Dask answers there. Its client would wait for ever on a port that accepts and then says nothing."""
    import distributed
    from distributed.comm.core import connect

    async def handshake() -> None:
        security = distributed.Security().get_connection_args("client")
        connecting = connect(address, timeout=CONNECT_SECONDS, **security)
        try:
            await (await asyncio.wait_for(connecting, CONNECT_SECONDS + 1)).close()
        except TimeoutError:
            raise OSError("the port is open, but nothing answers") from None

    with concurrent.futures.ThreadPoolExecutor(1) as thread:  # A notebook's own thread runs an event loop already.
        thread.submit(asyncio.run, handshake()).result()


def _knowing(tasks: LoadedTasks, function: Callable[[Item], Answer], item: Item) -> Answer:
    """Unpickling `tasks` has told the worker where the user's tasks are defined."""
    return function(item)


def _on_cluster(
    function: Callable[[Item], Answer], items: Iterable[Item], address: str
) -> Generator[tuple[Item, Answer], None, None]:
    if importlib.util.find_spec("distributed") is None:
        raise InputError('--scheduler needs Dask; in the checkout, run: pip install ".[cluster]"')
    import distributed
    from distributed.comm.core import CommClosedError

    if "@" in address or not address.strip():
        raise InputError("a scheduler's address is tcp://HOST:PORT or tls://HOST:PORT, with no user or password")
    try:
        _greet(address)
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def submit(item: Item) -> Any:
        return client.submit(functools.partial(_knowing, LoadedTasks(), function), item, pure=False)

    def wait(futures: list[Any], return_when: str) -> Any:
        with client.as_current():
            return distributed.wait(futures, return_when=return_when)

    with client:
        try:
            client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield from _finished(items, submit, wait, lambda: sum(client.nthreads().values()) + 1)
        except (distributed.KilledWorker, distributed.CancelledError, CommClosedError) as error:
            raise InputError(
                f"the cluster at {address} dropped the work ({type(error).__name__})."
                " Finished work is kept, and the same command goes on from it"
            ) from None
