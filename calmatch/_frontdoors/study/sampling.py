"""A survey, clusters and frequencies describe the data, and so hold for every design."""

from calmatch._base.errors import ArgumentWarning, warn
from calmatch._frontdoors.study.plan import Options

SAMPLING = ("survey", "cluster", "weights", "s_weights")


def _clashes(key: str, others: Options) -> bool:
    """A survey has its own weights and clusters, and stands in for the other keys."""
    return any((key == "survey") != (other == "survey") for other in others)


def _stated(table: Options) -> Options:
    return {key: table[key] for key in SAMPLING if table.get(key, False) is not False}


def shared_sampling(tables: list[Options], of_data: Options) -> Options:
    """Return what [data] says, and then whatever any design adds to that."""
    shared = _stated(of_data)
    for number, table in enumerate(tables):
        for key, value in _stated(table).items():
            if key in shared:
                continue
            if not _clashes(key, shared):
                shared[key] = value
                scope, remedy = "so holds for the designs before it too", "leave it out of one"
            else:
                scope, remedy = "yet clashes with what the others have", "confirm that they lack it"
            if any(key not in earlier for earlier in tables[:number]):
                warn(
                    ArgumentWarning,
                    f"Design {table['name']!r} has {key}, which describes the data, and {scope}. "
                    f"To {remedy}, write {key} = false there.",
                )
    return shared


def sampling_of(table: Options, shared: Options) -> Options:
    """Return a design's keys. It can give its own value of one, or false for none."""
    stated = _stated(table)
    inherited = {key: value for key, value in shared.items() if key not in table}
    if "survey" in inherited and _clashes("survey", stated):
        warn(
            ArgumentWarning,
            f"Design {table['name']!r} has its own weights or clusters, and so does not use the "
            "survey. If you mean that, add survey = false to it.",
        )
    return {key: value for key, value in inherited.items() if not _clashes(key, stated)} | stated
