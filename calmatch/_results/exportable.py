"""export_r(), which every effect, model and test has."""

from pathlib import Path
from typing import TYPE_CHECKING

from calmatch._base.errors import recording
from calmatch._base.types import FilePath

if TYPE_CHECKING:
    from calmatch._presentation.r_check.part import Check


class Exportable:
    """A result that R can compute again."""

    def __r_checks__(self) -> "list[Check]":
        from calmatch._presentation.r_check.by_record import checks_of

        return checks_of(vars(self)["_record"])

    def export_r(self, folder: FilePath) -> Path:
        """Write ``rows.csv`` and ``check.R``, a script that redoes this result in plain R.

        The script needs neither calmatch nor Python. It prints R's numbers beside ours, stops with
        an error if they differ, and lists what it could not check.

        Parameters
        ----------
        folder : path
            Where to write them. ``rows.csv`` has a line for each person, so it is personal data:
            keep it as you keep the study's data.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        from calmatch._presentation.r_check.folder import write_check

        return write_check(r_files(self), folder)


def r_files(*results: Exportable) -> dict[str, str]:
    """Return the text of one rows.csv and one check.R, for all of some results."""
    from calmatch._presentation.r_check.file_texts import texts_of

    # Each result has given its warnings already.
    with recording(quiet=True):
        return texts_of([check for result in results for check in result.__r_checks__()])
