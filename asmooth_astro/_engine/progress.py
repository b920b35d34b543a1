"""How long work tells its caller how far it has come."""

from collections.abc import Callable

#: A function that takes the fraction of some work that is done.
Report = Callable[[float], object]


def ignore_progress(done: float) -> None:
    """Do nothing; this is the callback where no progress is shown."""
