"""A progress bar that appears only once work has turned out to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    """Yield a function to call with the share that is done, or None if no bar is `wanted`."""
    if not wanted:
        yield None
        return
    from tqdm import tqdm

    with tqdm(
        desc=title,
        total=100,
        delay=2,
        mininterval=0.2 if sys.stderr.isatty() else 5,
        leave=False,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
    ) as bar:

        def report(share: float) -> None:
            bar.update(round(100 * share) - bar.n)

        yield report
