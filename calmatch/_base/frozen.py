"""Public objects whose public attributes cannot change."""


class Frozen:
    """Holds its stages in private attributes, and shows them through properties."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are frozen, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be deleted.")
