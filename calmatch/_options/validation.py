"""The checks that follow from the declarations."""

from collections.abc import Collection, Mapping

from calmatch._base.errors import check_choice
from calmatch._base.options import as_flag
from calmatch._base.types import Foreign
from calmatch._options.declared import OPTIONS
from calmatch._options.option import refuse


def refuse_together(in_use: Collection[str]) -> None:
    """Refuse an option beside a feature that it excludes."""
    options = [OPTIONS[name] for name in OPTIONS if name in in_use]
    refuse((refusal for option in options for refusal in option.refusals()), in_use)


def check_options(given: Mapping[str, Foreign]) -> None:
    """Check the choices and switches among a door's arguments, and their combination."""
    options = [OPTIONS[name] for name in given if name in OPTIONS]
    for option in options:
        value = given[option.name]
        if option.type == "bool":
            as_flag(option.name, value)
        is_open = value is None and option.default is None
        is_settings = type(value).__name__ == "KernelVariance" and option.name == "variance"
        if option.choices and not (is_open or is_settings):
            check_choice(option.name, value, option.choices)
    optional = [option.name for option in options if option.default is None]
    refuse_together([name for name in optional if given[name] is not None])
