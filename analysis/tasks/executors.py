"""Where independent, seeded tasks run: here, on this machine's cores, or on a Dask cluster.

Work is always divided in the same way and gathered in order, so the place changes no result.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import chain, islice
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from analysis.tasks import worker
from testbed.arrays import Item
from testbed.errors import ON_COMMAND_LINE, InputError, TestbedError, argument, naming_options

CONNECT_S = 15.0
_HEAP_BYTES = 2**24

Result = TypeVar("Result")


class _Task:
    """A function with its argument, which Dask will not search for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item, self.in_command = function, item, ON_COMMAND_LINE.get()

    def __call__(self) -> Any:
        # glibc keeps twice the largest block that was ever freed. With none, it hands a task's
        # arrays back to the system, and the next task faults every page in again.
        np.empty(_HEAP_BYTES, np.uint8)
        with naming_options(self.in_command):
            return self._on_one_thread()

    def _on_one_thread(self) -> Any:
        # On matrices this small, BLAS's threads cost time, and their number changes the rounding.
        if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("OMP_NUM_THREADS") == "1":
            return self.function(self.item)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            return self.function(self.item)


class Executor:
    """Runs tasks in this process. `open_executor` gives those that run them elsewhere."""

    workers = 1

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in order. All must be picklable; `items` is read a few ahead."""
        return (_Task(function, item)() for item in items)

    def unless_brief(self, brief: bool) -> "Executor":
        """Return an executor for work that may be over before a process could start."""
        return self

    def prepare(self, function: Callable[[], object]) -> None:
        """Have workers that are yet to start do so now and call `function`, without waiting."""


SERIAL = Executor()


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Yield an executor on a Dask `scheduler`, or else on `workers` cores, by default all."""
    if workers is not None and (not isinstance(workers, Integral) or workers < 0):
        raise InputError(f"{argument('workers')} is a number of processes, not {workers!r}.")
    if scheduler is not None:
        executor: _Cluster | _Cores = _Cluster(scheduler)
    elif (workers := workers or core_count()) > 1:
        executor = _Cores(workers)
    else:
        yield SERIAL
        return
    try:
        yield executor
    finally:
        executor.close()


def core_count() -> int:
    """Return how many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Yield the futures' results, with only so many under way that memory stays flat."""
    pending: deque[Any] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Cores(Executor):
    """Worker processes, started when there are first two things to do."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: ProcessPoolExecutor | None = None
        # Spawned, because a fork would carry the radios' sockets and a campaign's lock along.
        self._context = multiprocessing.get_context("spawn")

    def unless_brief(self, brief: bool) -> Executor:
        return SERIAL if brief and self._pool is None else self

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        items = iter(items)
        first = list(islice(items, 2))
        if len(first) < 2:
            yield from SERIAL.map(function, first)
            return
        try:
            yield from _in_order(
                lambda item: self._submit(_Task(function, item)),
                chain(first, items),
                3 * self.workers,
            )
        except BrokenExecutor:
            raise TestbedError(
                "a worker process died, perhaps for lack of memory, or because a script that uses "
                "workers lacks `if __name__ == '__main__':`. Try again with "
                f"{argument('workers', 1)}."
            ) from None

    def prepare(self, function: Callable[[], object]) -> None:
        for _ in range(self.workers if self._pool is None else 0):
            self._submit(function)

    def _submit(self, task: Callable[[], object]) -> Any:
        if self._pool is None:
            self._leash = self._context.Pipe(duplex=False)
            self._pool = ProcessPoolExecutor(
                self.workers, self._context, worker.start, self._leash[:1]
            )
        with worker.deaf_to_ctrl_c():  # A worker may be born here.
            return self._pool.submit(worker.run, task)

    def close(self) -> None:
        if self._pool is not None:
            self._leash[1].close()  # The workers give up their tasks.
            self._pool.shutdown()
            self._leash[0].close()


class _Cluster(Executor):
    """A Dask cluster whose workers have this release, and see our files under the same paths."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f"{argument('scheduler')} needs Dask. Run: pip install distributed"
            ) from None
        if not address.strip():
            raise InputError(
                f"{argument('scheduler')} is empty. Give an address such as tcp://HOST:8786."
            )
        self._distributed = distributed
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"{address} is not a scheduler's address: {error}") from None
        except OSError:
            raise TestbedError(
                f"no Dask scheduler answers at {address}. Start one with `dask scheduler`."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            self.close()
            raise TestbedError(
                f"the scheduler has no workers. Start them with `dask worker {address}`."
            ) from None
        self.workers = sum(self._client.nthreads().values())

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        def submit(item: Item) -> Any:
            return self._client.submit(_Task(function, item), pure=False)

        try:
            yield from _in_order(submit, items, 4 * self.workers + 4)
        except (self._distributed.KilledWorker, CancelledError) as error:
            raise TestbedError(
                f"the cluster could not finish a task ({error}). Check its workers and run again."
            ) from None

    def close(self) -> None:
        self._client.close()
