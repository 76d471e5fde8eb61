"""Array work in batches, on several cores. NumPy lets go of the interpreter while it computes."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
# BLAS's limit belongs to the whole process, so it is lifted only when its last holder is done.
_TURN, _limits = threading.Lock(), ExitStack()
_holders: list[Any] = []


@lru_cache(maxsize=2)
def _libraries(api: str, modules: int) -> Any:
    """The libraries that use threads. Finding them is slow, so it is redone only after imports."""
    return ThreadpoolController().select(user_api=api)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which BLAS keeps to one thread. Its own would only fight these, and Stan's."""
    with _TURN:
        libraries = _libraries("blas", len(sys.modules))
        if libraries not in _holders:
            _limits.enter_context(libraries.limit(limits=1))
        _holders.append(libraries)
    try:
        yield
    finally:
        with _TURN:
            _holders.remove(libraries)
            if not _holders:
                _limits.close()


def one_openmp_thread() -> Any:
    """A context in which OpenMP keeps to one thread. Its limit belongs to the calling one."""
    return _libraries("openmp", len(sys.modules)).limit(limits=1)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(work: Callable[[slice], T], total: int, size: int, cores: int) -> list[T]:
    """`work` on each slice of `size` rows, in order. The slices do not depend on `cores`."""
    size = max(1, size)
    parts = [slice(start, start + size) for start in range(0, total, size)]
    if cores == 1 or len(parts) == 1:
        return [work(part) for part in parts]
    pool = ThreadPoolExecutor(cores)
    try:
        # The context carries NumPy's errstate over to the threads.
        tasks = [pool.submit(copy_context().run, work, part) for part in parts]
        return [task.result() for task in tasks]
    finally:
        # After Ctrl-C, nobody waits for the batches that are under way.
        pool.shutdown(wait=False, cancel_futures=True)
