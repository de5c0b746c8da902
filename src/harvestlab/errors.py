"""Faults that are reported to the user as one message, without a traceback."""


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
