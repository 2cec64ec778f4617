"""Progress bars for long jobs, shown on a terminal only."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_QUIET_SECONDS = 2.0


def _bar(items: Iterable[Any] | None, label: str, **options: Any) -> Any:
    if not (sys.stderr and sys.stderr.isatty()):
        return None
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=_QUIET_SECONDS, leave=False, **options)


def track(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    """Iterate, with a bar once the loop has run for a while."""
    bar = _bar(items, label, total=total)
    return items if bar is None else bar


@contextmanager
def stages(names: Sequence[str]) -> Iterator[Callable[[], None]]:
    """Yield a function to call as each named stage ends."""
    bar = _bar(None, names[0], total=len(names), bar_format="{desc}: {n}/{total} [{elapsed}]")
    upcoming = iter(names[1:])

    def advance() -> None:
        if bar is not None:
            bar.set_description_str(next(upcoming, "done"), refresh=False)
            bar.update()

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
