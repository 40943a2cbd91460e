"""Where the work runs: in this process, in local Dask workers, or on a Dask cluster."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar
from unittest import mock

import torch

from ..errors import TorchsarError, import_extra

Item = TypeVar("Item")
Value = TypeVar("Value")


def threaded(function: Callable[..., Value], *arguments: Iterable[Any]) -> list[Value]:
    """`map` on PyTorch's number of threads, for work such as compression, which releases the GIL."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(function, *arguments))


class Workers:
    """Applies a function to items, one after the other, in this process."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value]]:
        """Each item with its value, in the order in which they finish."""
        for item in items:
            yield item, function(item)


class DaskWorkers(Workers):
    """Applies a function on a Dask cluster, which redoes the work of any worker that dies.

    The workers of the `distributed.Client` must see the inputs under the same absolute paths.
    """

    def __init__(self, client: Any) -> None:
        self.client = client

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value]]:
        distributed = import_extra("distributed", "distributed")
        waiting = iter(items)
        running: dict[Any, Item] = {}
        finished = distributed.as_completed(loop=self.client.loop)
        while True:
            # Only a few results are ever in flight, so memory does not grow with the scene.
            room = 2 * max(sum(self.client.nthreads().values()), 1) - len(running)
            for item in islice(waiting, max(room, 0)):
                future = self.client.submit(_with_warnings, function, item, pure=False)
                running[future] = item
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                value, caught = future.result()
            except distributed.KilledWorker as error:
                raise TorchsarError("workers died again and again; give them more memory, or lower --tile") from error
            except distributed.client.FutureCancelledError as error:
                raise TorchsarError("the Dask scheduler was lost; run again to go on from here") from error
            for message in caught:
                warnings.warn(message, stacklevel=1)
            yield running.pop(future), value


def _with_warnings(function: Callable[[Item], Value], item: Item) -> tuple[Value, list[Any]]:
    """Carry a worker's warnings back to the user."""
    with warnings.catch_warnings(record=True) as caught:
        return function(item), [warning.message for warning in caught]


@contextmanager
def connect(workers: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """This process by default, `workers` local processes, or the cluster at the address `scheduler`."""
    if scheduler is None and (workers or 1) == 1:
        yield Workers()
        return
    distributed = import_extra("distributed", "distributed")
    with ExitStack() as stack:
        address = scheduler
        if address is None:
            # Without this, each worker would start a thread for every core.
            threads = str(max(torch.get_num_threads() // (workers or 1), 1))
            limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), threads)
            stack.enter_context(mock.patch.dict(os.environ))  # Dask sets them in this process too, and leaves them
            dask = import_extra("dask", "distributed")
            stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": limits}))
            private = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
            address = stack.enter_context(distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **private))
        try:
            client = stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise TorchsarError(f"cannot reach a Dask scheduler at {scheduler}; check the address") from error
        yield DaskWorkers(client)
