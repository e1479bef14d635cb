"""The errors that reach users."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the mend; the exit code is 2."""


class InternalFault(RuntimeError):
    """A bug in gearopt; the exit code is 4. The bounds that were proved before it still hold."""


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else the choices."""
    by_case = {choice.casefold(): choice for choice in known}
    close = get_close_matches(name.casefold(), by_case, n=1)
    if close:
        return f"did you mean {by_case[close[0]]!r}?"
    choices = list(by_case.values())
    return "known: " + (", ".join(choices[:12]) or "none") + (", ..." if len(choices) > 12 else "")
