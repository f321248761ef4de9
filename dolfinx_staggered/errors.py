"""The errors of this package. Each is raised on all ranks, with the same message."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The problem as given cannot be run."""


class RunError(RuntimeError):
    """A valid problem failed: it blew up, a solver diverged, or a file could not be written."""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = [str(each) for each in known]
    lowered = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold(), lowered, n=1)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")
