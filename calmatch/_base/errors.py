"""The errors and warnings that users can catch."""

import difflib
import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

from calmatch._base.cautions import Caution, as_caution


class CalmatchError(ValueError):
    """The input or the options cannot give a trustworthy result."""


class MissingExtraError(CalmatchError, ImportError):
    """An optional dependency is not installed."""


class MissingOutcomeError(CalmatchError):
    """A matching needs the outcome of rows that have none."""


class UnavailableError(CalmatchError, AttributeError):
    """A result lacks an attribute that others of its class have, and says why."""


class CalmatchWarning(UserWarning):
    """Base of every calmatch warning."""


class BiasWarning(CalmatchWarning):
    """Matches are loose enough to bias the estimate by over half a standard error."""


class OverlapWarning(CalmatchWarning):
    """A few units carry the estimate."""


class UnmatchedWarning(CalmatchWarning):
    """Some units have no match or were trimmed, so the estimand has changed."""


class DataWarning(CalmatchWarning):
    """Rows were dropped on request, or the data were read under an assumption."""


class RedundantColumnWarning(CalmatchWarning):
    """A column repeats the others and was left out of a regression."""


class VarianceWarning(CalmatchWarning):
    """A standard error is undefined or misleading."""


class ModelWarning(CalmatchWarning):
    """The score model lacks squares or products that would move the estimate."""


class ArgumentWarning(CalmatchWarning):
    """An argument that R accepts has no effect here, or overrides another."""


_recorder: ContextVar[tuple[list[str], bool] | None] = ContextVar("recorder", default=None)


@contextmanager
def recording(*, quiet: bool = False) -> Iterator[list[str]]:
    """Collect the text of warnings for a result; `quiet` keeps them from the caller."""
    messages: list[str] = []
    _, outer_quiet = _recorder.get() or ([], False)
    token = _recorder.set((messages, quiet or outer_quiet))
    try:
        yield messages
    finally:
        _recorder.reset(token)


_label: ContextVar[tuple[str, ...]] = ContextVar("label", default=())
_listener: ContextVar[list[str] | None] = ContextVar("listener", default=None)


@contextmanager
def labelled_warnings(label: str) -> Iterator[None]:
    """Start warnings with what they are about, and pass on those that inner results record."""
    outer, label_token = _recorder.get(), _label.set((label,))
    listener_token = _listener.set(outer[0] if outer else None)
    try:
        yield
    finally:
        _label.reset(label_token)
        _listener.reset(listener_token)


def warn(category: type[CalmatchWarning], message: str, *, limit: str | None = None) -> None:
    """Warn at the caller's own line, however deep in the package we are.

    `limit` is what a report tells its reader, as `Caution` explains. A `Caution` brings its own.
    """
    limit = as_caution(message).limit if limit is None else limit
    message = str(message)
    messages, quiet = _recorder.get() or ([], False)
    listener = _listener.get()
    if messages is not listener:
        messages.append(Caution(message, category, limit))
    if quiet:
        return
    caution = Caution(message, category, limit, _label.get())
    if listener is not None:
        listener.append(caution)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("calmatch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(caution), category, stacklevel=level)


@contextmanager
def as_unavailable() -> Iterator[None]:
    """Make an attribute's refusal one that hasattr() and editors take for its absence."""
    try:
        yield
    except CalmatchError as error:
        raise UnavailableError(*error.args) from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}. Install calmatch[{extra}], for example "
            f'with pip install ".[{extra}]" in the calmatch folder.'
        ) from error


def suggestion(word: object, known: Iterable[object], likeness: float = 0.6) -> str:
    """Return ' Did you mean ...?' for a near miss, or nothing."""
    by_lower = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=likeness)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items for a message."""
    values = list(items)
    plain = [getattr(value, "item", lambda value=value: value)() for value in values[:most]]
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(repr, plain)) + more


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an option that is not one of its listed words."""
    if not isinstance(value, str) or value not in choices:
        raise CalmatchError(
            f"{name} must be one of {listing(choices, len(choices))}, not {value!r}."
            + suggestion(value, choices)
        )
