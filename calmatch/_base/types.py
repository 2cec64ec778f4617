"""Names for what callers may pass. Each is checked at the door, so none is narrowed here."""

import os
from typing import Any, TypeAlias

# A pandas, polars, Arrow or R data frame, a matrix, or a dict of columns.
TableLike: TypeAlias = object
# A list, array or Series from any of those libraries. Where there is a table, also a column's name.
ColumnLike: TypeAlias = object
# One value of a column, such as "yes" or 2.
Level: TypeAlias = str | float | bool
FilePath: TypeAlias = str | os.PathLike[str]
# An object of a library that calmatch need not import: rpy2, polars, rdata, a fitted model.
Foreign: TypeAlias = Any
