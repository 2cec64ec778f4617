"""Progress bars for long jobs, shown on a terminal only."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

_Item = TypeVar("_Item")
# A job that ends sooner needs no bar.
_QUIET_SECONDS = 2.0


def _bar(
    items: Iterable[_Item] | None, label: str, total: int | None, layout: str | None = None
) -> "tqdm | None":
    if not (sys.stderr and sys.stderr.isatty()):
        return None
    from tqdm import tqdm

    return tqdm(
        items, desc=label, delay=_QUIET_SECONDS, leave=False, total=total, bar_format=layout
    )


def track(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    """Iterate, with a bar once the loop has run for a while."""
    bar = _bar(items, label, total)
    return items if bar is None else bar


@contextmanager
def stages(names: Sequence[str]) -> Iterator[Callable[[], None]]:
    """Yield a function to call as each named stage ends."""
    bar = _bar(None, names[0], len(names), "{desc}: {n}/{total} [{elapsed}]")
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
