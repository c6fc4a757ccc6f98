"""A long list in a few words."""

from collections.abc import Sequence


def listing(names: Sequence[str], shown: int = 6) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more
