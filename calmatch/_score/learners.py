"""Cross-fitting: each row is predicted by learners that never saw it, nor its cluster."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Floats, Ints
from calmatch._base.errors import CalmatchError, import_extra
from calmatch._base.options import as_flag
from calmatch._base.progress import track
from calmatch._base.types import Foreign
from calmatch._inputs.clusters import Clusters
from calmatch._inputs.cohort import Cohort
from calmatch._score.default_learners import EventLearner, NumberLearner
from calmatch._score.shapes import Shapes

FOLDS = 5
# Our own learners are averaged over two splits while the rows are few enough for one to be noisy.
_ROWS_FOR_ONE_SPLIT = 20_000


@dataclass(frozen=True)
class Learners:
    """The scikit-learn estimators of ``flexible=``. They are cloned, and never changed.

    Parameters
    ----------
    outcome : estimator, optional
        A regressor or, for a 0/1 outcome, also a classifier. By default, calmatch's own.
    score : estimator, optional
        A classifier with ``predict_proba``. By default, calmatch's own.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression, LogisticRegression
    >>> data = calmatch.datasets.load_nhefs()
    >>> learners = calmatch.Learners(outcome=LinearRegression(), score=LogisticRegression())
    >>> result = calmatch.estimate("qsmk ~ sex + age", data, "wt82_71", flexible=learners, seed=1)
    >>> "LinearRegression" in result.summary()
    True
    """

    outcome: Foreign = None
    score: Foreign = None

    def __post_init__(self) -> None:
        for name, needed in (("outcome", "predict"), ("score", "predict_proba")):
            learner = getattr(self, name)
            usable = (
                hasattr(learner, "fit")
                and hasattr(learner, needed)
                and not isinstance(learner, type)
            )
            if learner is not None and not usable:
                raise CalmatchError(
                    f"Learners({name}=) needs a scikit-learn estimator with fit and {needed}, such "
                    f"as RandomForestClassifier(), not {learner!r}."
                )


def as_learners(flexible: bool | Learners) -> Learners | None:
    """Accept the `flexible` argument."""
    if not isinstance(flexible, Learners) and not as_flag("flexible", flexible):
        return None
    import_extra("sklearn", "learn")
    return flexible if isinstance(flexible, Learners) else Learners()


def learner_in_words(learner: Foreign, for_events: bool) -> str:
    """Name a learner for a summary."""
    if learner is not None:
        return type(learner).__name__
    regression = "a ridge logit" if for_events else "least squares and boosted trees"
    return f"{regression} on curves, steps and products chosen by forward search"


def deal_folds(cohort: Cohort, clusters: Clusters | None, rng: np.random.Generator) -> Ints:
    """Deal out the clusters, or rows, in turn and in order of their share of the treated."""
    groups = (
        np.arange(cohort.size)
        if clusters is None
        else np.unique(clusters.codes, return_inverse=True)[1]
    )
    shares = np.bincount(groups, cohort.treated) / np.bincount(groups)
    order = np.lexsort((rng.random(len(shares)), shares))
    return (np.argsort(order) % FOLDS)[groups]


def _fresh(learner: Foreign, seed: int) -> Foreign:
    copy = import_extra("sklearn.base", "learn").clone(learner)
    unseeded = [k for k, v in copy.get_params().items() if k.endswith("random_state") and v is None]
    return copy.set_params(**dict.fromkeys(unseeded, seed))


class Task(NamedTuple):
    """What to learn: a response of some rows, and whether it is 0/1."""

    label: str
    learner: Foreign
    matrix: Floats
    response: Floats
    rows: Bools
    for_events: bool


def _fitted(
    task: Task, shapes: Shapes | None, rows: Bools, weights: Floats | None, seed: int
) -> Callable[[Floats], Floats]:
    response = task.response[rows]
    if len(response) < FOLDS:
        raise CalmatchError(
            f"A fold leaves only {len(response)} rows to learn {task.label} from. Leave flexible "
            "out."
        )
    if not np.ptp(response):
        return lambda matrix: np.full(len(matrix), response[0])
    default = EventLearner if task.for_events else NumberLearner
    model = default(shapes, seed) if shapes else _fresh(task.learner, seed)
    options = {} if weights is None else {"sample_weight": weights[rows]}
    try:
        model.fit(task.matrix[rows], response, **options)
    except (TypeError, ValueError) as error:
        raise CalmatchError(
            f"{type(model).__name__} could not learn {task.label}: {error}"
        ) from error
    if not hasattr(model, "predict_proba"):
        return model.predict
    if not task.for_events:
        raise CalmatchError(f"{task.label} is not 0/1, so Learners(outcome=) needs a regressor.")
    return lambda matrix: model.predict_proba(matrix)[:, 1]


@contextmanager
def _warnings_kept_safe() -> Iterator[None]:
    """Restore the caller's warning filters, which scikit-learn changes from every thread at once.

    The learners' own warnings are passed on afterwards, but for one that this race causes.
    """
    with warnings.catch_warnings(record=True) as caught:
        yield
    for text, category in dict.fromkeys(
        (str(warning.message), warning.category) for warning in caught
    ):
        if "sklearn.utils.parallel.delayed" not in text:
            warnings.warn(text, category, stacklevel=2)


class CrossFit(NamedTuple):
    """Each row's prediction from the folds that did not learn from it; on request, from each."""

    prediction: Floats
    by_fold: Floats | None


def cross_fit(
    task: Task, cohort: Cohort, clusters: Clusters | None, seed: int, *, by_fold: bool = False
) -> CrossFit:
    """Predict every row. One that no fold learns from gets the mean of all folds' predictions."""
    rng = np.random.default_rng(abs(seed))
    splits = 2 if task.learner is None and cohort.size <= _ROWS_FOR_ONE_SPLIT else 1
    held_out = [
        folds == k
        for folds in (deal_folds(cohort, clusters, rng) for _ in range(splits))
        for k in range(FOLDS)
    ]
    weights = cohort.weights
    if weights is not None and cohort.sampled:
        weights = weights / weights.mean()
    shapes = Shapes(task.matrix) if task.learner is None else None
    controller = import_extra("threadpoolctl", "learn").ThreadpoolController()

    unseen = np.array(held_out) if clusters is not None else np.array(held_out) | ~task.rows

    def run(held: Bools, unseen_rows: Bools, fold_seed: int) -> Floats:
        wanted, values = unseen_rows | by_fold, np.full(cohort.size, np.nan)
        # Folds run side by side, so each keeps to one core.
        with controller.limit(limits=1, user_api="openmp"):
            predict = _fitted(task, shapes, task.rows & ~held, weights, fold_seed)
            if wanted.any():
                values[wanted] = predict(task.matrix[wanted])
        return values

    seeds = rng.integers(2**31, size=len(held_out)).tolist()
    with (
        _warnings_kept_safe(),
        controller.limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(min(os.cpu_count() or 1, FOLDS)) as pool,
    ):
        folds = track(pool.map(run, held_out, unseen, seeds), f"learning {task.label}", len(seeds))
        predictions = np.array(list(folds))
    prediction = predictions.mean(axis=0, where=unseen)
    if wrong := np.count_nonzero(~np.isfinite(prediction)):
        raise CalmatchError(
            f"The learner of {task.label} gave no number for {wrong:,} rows. Choose another."
        )
    return CrossFit(prediction, predictions if by_fold else None)
