"""Compiling kernels, and running them on several cores.

Kernels are serial and release the GIL; plain Python threads run them side by side. Numba's own thread pool
is never started, because it can clash with PyTorch's OpenMP, with `fork`, and with callers that are threads.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product
from typing import Any, Self

import numba
import torch
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

# From OpenMP 5, which PyTorch has loaded for the whole process. The argument 1 asks for a soft pause.
_pause = getattr(ctypes.CDLL(None), "omp_pause_resource_all", None) if sys.platform == "linux" else None
_SHARED_FROM = 2**18  # elements; PyTorch surely shares an operation on so many among its threads


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` without the GIL or checks for division by zero, as `@kernel` or `@kernel(fastmath=True)`.

    The machine code is cached beside the source or, for a read-only install, in the user's cache folder.
    If neither can be written, it is compiled in each process.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    compiled: Any = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    with suppress(RuntimeError):  # Numba found no folder for its cache
        compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    """Loads machine code without first importing all that Numba could compile, which takes a third of a second.

    That code needs only Numba's allocator, as long as no kernel uses hashing, `np.random` or BLAS.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is inlined into them, and needs no wrapper or cache of its own.

    Numba's cache notices edits to a kernel's own file only: after editing such a function, delete `*.nbi`.
    """
    return register_jitable(error_model="numpy", forceinline=True)(function)


def stop_spinning(computed: torch.Tensor) -> None:
    """Send PyTorch's threads to rest after they computed this tensor, or they would spin on the kernels' cores.

    If they took no part in it, they are left alone: in a forked process they may be gone, and would never answer.
    """
    if _pause and computed.numel() >= _SHARED_FROM and torch.get_num_threads() > 1:
        _pause(1)


class Threads:
    """Threads that last for a `with` block; by default as many as `torch.get_num_threads()`.

    Attributes:
        count: How many there are, the caller's included.
        stopping: Set after an error or Ctrl-C. A long task can look at it, and give up.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = count or torch.get_num_threads()
        self.stopping = threading.Event()
        self._helpers = ThreadPoolExecutor(max(self.count - 1, 1), "torchsar")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._helpers.shutdown()

    def each(self, task: Callable[..., object], *axes: Iterable[Any]) -> None:
        """Call `task` with every combination of one item from each axis, in any order, and wait for them all."""
        items = list(product(*axes))
        waiting = iter(items)  # shared: each thread takes the next item when it is free

        def work() -> None:
            try:
                for item in waiting:
                    if not self.stopping.is_set():
                        task(*item)
            except BaseException:
                self.stopping.set()
                raise

        helpers = [self._helpers.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        work()
        for helper in helpers:
            helper.result()


def in_parallel(task: Callable[..., object], *axes: Iterable[Any]) -> None:
    """`Threads.each`, for a single round of work."""
    with Threads() as threads:
        threads.each(task, *axes)
