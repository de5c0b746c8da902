"""The stages at which a user's code runs. Each has its own global random numbers."""

from enum import IntEnum


class Stage(IntEnum):
    IMPORT = 0
    CONSTRUCTION = 1
    RUN = 2
