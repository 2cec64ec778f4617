"""The members with which a sample, or any of its results, shows its weights."""

from typing import TYPE_CHECKING

import pandas as pd

from calmatch._base.frozen import Frozen
from calmatch._designs.study import Study
from calmatch._pipeline.weight_summary import weight_summary
from calmatch._presentation.weight_plot import draw_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Weighted(Frozen):
    """A part of `MatchedSample` and of its results."""

    @property
    def _study(self) -> Study:
        raise NotImplementedError

    def weight_summary(self) -> pd.DataFrame:
        """Describe the positive weights of each arm.

        Returns
        -------
        pandas.DataFrame
            Rows "treated" and "control". ``n`` counts those with weight, and ``capped`` those
            whose weight a cap changed. ``mean``, ``sd``, ``min``, ``p1``, ``median``, ``p99`` and
            ``max`` describe the design's weights, before any sampling weights multiply them.
            Kish's ``effective_size`` and the heaviest row's ``largest_share`` of its arm are of
            the whole weights.

        Examples
        --------
        >>> data = calmatch.datasets.load_nhefs()
        >>> sample = calmatch.weight("qsmk ~ sex + age + wt71", data, "ATE", stabilise=True)
        >>> sample.weight_summary()["mean"].round(1).tolist()
        [1.0, 1.0]
        """
        return weight_summary(self._study)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a histogram of each arm's weights, as `weight_summary` describes them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_weights(self._study, ax)
