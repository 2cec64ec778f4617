"""What an imputed sample and its pooled results both show: the counterpart of `Diagnosed`."""

from typing import TYPE_CHECKING, TypeVar

from calmatch._base.types import TableLike
from calmatch._pipeline.imputed import combining
from calmatch._pipeline.sample import Sample
from calmatch._presentation.figures import draw_balance
from calmatch._results.each_imputation import Attribute, EachImputation, FirstPlot, Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Single = TypeVar("_Single")


class OfEachDesign(EachImputation[_Single]):
    """The members that need no outcome. Stacked tables number the ``imputation`` from 1."""

    @property
    def _samples(self) -> list[Sample]:
        raise NotImplementedError

    seed = Attribute(combining.shared_seed, "The seed, if all imputations had the same.")
    n_pairs = Attribute(combining.mean, "The mean number of matched pairs.")
    score = Attribute(combining.side_by_side_if_all, "Each row's score in each imputation.")
    status = Attribute(combining.side_by_side, "What became of each row in each imputation.")
    pairs = Method(combining.stacked, "Stack each imputation's pairs.")
    matched_data = Method(combining.stacked, "Stack each imputation's rows with weight.")
    balance = Method(
        combining.pooled_balance,
        "Average the balance, and add ``smd_before_worst`` and ``smd_after_worst``.",
    )
    weight_summary = Method(
        combining.mean_weight_summary,
        "Average the summaries. ``min``, ``max`` and ``largest_share`` are the extremes of all.",
    )
    plot_overlap = FirstPlot("Draw the first imputation's scores.")
    plot_weights = FirstPlot("Draw the first imputation's weights.")

    def plot_balance(self, ax: "Axes | None" = None, covariates: TableLike = None) -> "Axes":
        """Draw a love plot of `balance`, with each covariate's worst imputation marked."""
        return draw_balance(self._samples[0].study, self.balance(covariates), ax)
