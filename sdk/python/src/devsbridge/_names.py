"""Suggestions for mistyped names."""

from collections.abc import Iterable

_MOST_LISTED = 12


def nearest(wrong: str, known: Iterable[str]) -> str | None:
    """The known name that `wrong` is most likely a slip for, if any is close."""
    import difflib  # Only a failing run needs it.

    names = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(wrong.lower(), names, n=1)
    return names[matches[0]] if matches else None


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """What to say after an unknown name: the nearest one, or else the choice."""
    names = list(known)
    if near := nearest(wrong, names):
        return f"did you mean `{near}`?"
    if not names:
        return "there are none"
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return "choose from " + ", ".join(f"`{name}`" for name in names[:_MOST_LISTED]) + more
