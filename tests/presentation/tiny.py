"""A study of ten people, small enough to work by hand.

         treated (4)           controls (6)
x        mean 2.5, var 5/3     mean 4, var 8
y        mean 6, var 20/3      mean 4, var 6.8
e        3 events              2 events
t        12 years in all       30 years in all
"""

import numpy as np
import pandas as pd

import calmatch


def people(**more):
    return pd.DataFrame(
        {
            "d": [1, 1, 1, 1, 0, 0, 0, 0, 0, 0],
            "x": [1, 2, 3, 4, 1, 2, 3, 4, 5, 9.0],
            "y": [3, 5, 7, 9, 1, 2, 3, 6, 4, 8.0],
            "e": [1, 1, 1, 0, 1, 0, 0, 0, 0, 1],
            "t": [1, 2, 3, 6, 2, 6, 6, 6, 6, 4.0],
            "w": [1, 1, 1, 1, 2, 2, 1, 1, 1, 1.0],
            "g": [0, 1, 0, 1, 0, 1, 0, 1, 0, 1],
        }
    ).assign(**more)


def crude(**more):
    return calmatch.crude("d ~ x", people(**more))


def weighted(**more):
    """The first two controls count double, and so the controls' mean of y is 27 / 8."""
    return calmatch.weight("d ~ x", people(**more), given="w")


def pairs(**more):
    """Each treated person has the control of the same x. The last two controls are unused."""
    data = people(**more)
    return calmatch.matchit("d ~ x", data, distance=data.x.to_numpy() / 10)


def starters(x=(1, 1.2, 5, 1.1, 5.1, 3)):
    """Three people start, and the first two share a control, who dies on day 8."""
    data = pd.DataFrame(
        {
            "began": [1, 2, 3, np.nan, np.nan, np.nan],
            "x": x,
            "entry": 0,
            "exit": [5, 10, 9, 8, 10, 10],
            "death": [1, 0, 1, 1, 0, 0],
        }
    )
    return calmatch.risk_set_match("began ~ x", data, ratio=1, caliper=None, seed=4)


def cells(table):
    """Return the text of a table's rows, each with its label first."""
    return [[row.label, *map(str, row.cells)] for row in table.rows]
