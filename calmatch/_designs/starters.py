"""What became of each person where treatment starts during follow-up, for tables and figures."""

from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Bools, Ints
from calmatch._designs.study import Study

FATES = ["started, matched", "started, unmatched", "control", "not needed", "excluded"]


class PeopleOverTime(NamedTuple):
    """Flags for the people of the source cohort, who are each named by one of their rows."""

    rows: Ints
    started: Bools
    matched_at_start: Bools
    served_as_control: Bools

    @property
    def in_a_set(self) -> Bools:
        """Who has any entry with weight."""
        return self.matched_at_start | self.served_as_control


def people_over_time(study: Study) -> PeopleOverTime:
    """Tell who started, who was matched then, and who served as a control."""
    source_people, entries = study.source_cohort.people, study.cohort
    assert source_people is not None
    assert entries.people is not None
    people, rows = np.unique(source_people, return_index=True)
    used = study.matching.has_weight()
    return PeopleOverTime(
        rows=rows,
        started=np.isin(people, entries.people[entries.treated]),
        matched_at_start=np.isin(people, entries.people[entries.treated & used]),
        served_as_control=np.isin(people, entries.people[~entries.treated & used]),
    )


def fates_over_time(study: Study) -> Ints:
    """Give each of the caller's rows the first of `FATES` that any of its entries had."""
    source, entries, code = study.source_cohort, study.cohort, FATES.index
    fates = np.full(len(source.labels), code("excluded"))
    fates[source.positions()] = code("not needed")
    used = study.matching.has_weight()
    of_starters = np.where(used, code("started, matched"), code("started, unmatched"))
    of_controls = np.where(used, code("control"), code("not needed"))
    np.minimum.at(fates, entries.positions(), np.where(entries.treated, of_starters, of_controls))
    return fates


def people_with(study: Study, rows: Bools) -> Bools:
    """Flag, by their last row, the people who have any of some of the caller's rows."""
    assert study.timeline is not None
    last = study.timeline.clock.last
    return np.isin(np.arange(len(last)), last[rows])
