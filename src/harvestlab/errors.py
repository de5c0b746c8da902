"""Faults that are reported to the user as one message, without a traceback."""

import difflib
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path

from harvestlab.folders import is_library_file


class HarvestlabError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(HarvestlabError, ValueError):
    """A setting or file is unusable. The message names the key, or the file and line."""


class NotConvergedError(HarvestlabError):
    """The optimum's solver did not close its bracket."""


class InfeasibleActionError(HarvestlabError):
    """A scheme asked for an amount that it may not spend."""


class DivergedError(InfeasibleActionError):
    """A scheme asked for a NaN or infinite amount."""


def abridged(value: object, most: int = 200) -> str:
    """A user's value as text for a message, without the end of a long one."""
    text = str(value)
    return text if len(text) <= most else f"{text[:most]}..."


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    return [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not (is_library_file(frame.filename) or frame.filename.startswith("<"))
    ]


def describe_error(error: BaseException) -> str:
    """An exception as one line, with the place in a user's code where there is one."""
    if isinstance(error, HarvestlabError):
        return str(error)
    frames = users_frames(error)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A key that ends in the name is preferred to one that is spelt like it."""
    names = sorted(known)
    close = [key for key in names if key.endswith(f".{name}")]
    close = close or difflib.get_close_matches(name, names, n=1)
    return f"; did you mean {' or '.join(close)}?" if close else ""


def listed(items: Sequence[str], most: int = 20) -> str:
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown
