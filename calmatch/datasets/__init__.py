"""Three public studies, as distributed by Nick Huntington-Klein's ``causaldata`` (MIT)."""

from importlib.resources import files as _files

import pandas as _pd

from calmatch._base.pandas_versions import EXACT_FLOATS as _EXACT_FLOATS

__all__ = ["load_cps", "load_nhefs", "load_nsw", "load_nsw_cps"]

# The source stores earnings in single precision; reading them so restores its exact values.
_EARNINGS = ("re74", "re75", "re78")


def _load(name: str) -> _pd.DataFrame:
    with _files(__name__).joinpath(f"{name}.csv.gz").open("rb") as file:
        frame = _pd.read_csv(
            file,
            compression="gzip",
            dtype=dict.fromkeys(_EARNINGS, "float32"),
            **_EXACT_FLOATS,
        )
    return frame.astype({column: "float64" for column in _EARNINGS if column in frame})


def load_nsw() -> _pd.DataFrame:
    """Load the National Supported Work experiment (LaLonde 1986; Dehejia and Wahba 1999).

    Returns
    -------
    pandas.DataFrame
        445 men. ``treat`` is job training and ``re78`` is earnings in 1978.
    """
    return _load("nsw")


def load_cps() -> _pd.DataFrame:
    """Load the Current Population Survey comparison group (Dehejia and Wahba 1999).

    Returns
    -------
    pandas.DataFrame
        15,992 untreated men, with the columns of `load_nsw`.
    """
    return _load("cps")


def load_nsw_cps() -> _pd.DataFrame:
    """Load the 185 treated men of NSW, followed by the CPS comparison group.

    Returns
    -------
    pandas.DataFrame
        16,177 men, with the columns of `load_nsw`.
    """
    return _pd.concat([load_nsw().query("treat == 1"), load_cps()], ignore_index=True)


def load_nhefs(*, complete: bool = True) -> _pd.DataFrame:
    """Load smokers from the NHANES I Epidemiologic Follow-up Study.

    The US National Center for Health Statistics collected the data, and Hernán and Robins
    prepared them for their book on causal inference.

    Parameters
    ----------
    complete : bool
        Keep the 1,566 of 1,629 people whose weight change is known.

    Returns
    -------
    pandas.DataFrame
        ``qsmk`` is quitting by 1982, ``wt82_71`` is weight change in kg, and ``death`` is death
        by 1992.
    """
    frame = _load("nhefs")
    return frame.dropna(subset="wt82_71").reset_index(drop=True) if complete else frame
