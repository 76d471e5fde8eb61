"""Array work in batches, on several cores. NumPy lets go of the interpreter while it computes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS keeps to one thread. Its own would only fight these, and Stan's."""
    return _libraries().limit(limits=1, user_api="blas")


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
        pool.shutdown(cancel_futures=True)
