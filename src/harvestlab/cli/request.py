"""What a command is asked to do."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harvestlab.redaction import masked_word, secret_variables
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.compose import Composer


class Request:
    """Overrides such as "scheme=td3", checked as far as the command's own keys.

    `program` and `arguments` are the whole command line, which is stored, and quoted in messages.
    """

    def __init__(
        self,
        overrides: Sequence[str],
        multirun: bool = False,
        config_dirs: Sequence[str | Path] = (),
        program: Sequence[str] = ("harvestlab",),
        arguments: Sequence[str] = (),
    ) -> None:
        self.composer = Composer(overrides, multirun, Catalogue(config_dirs))
        self.config = self.composer.command
        self.program = program
        self._typed = [*program, *arguments]

    @property
    def words(self) -> list[str]:
        """The command line, without its secrets."""
        secrets = self.composer.secrets | secret_variables()
        return [masked_word(word, secrets) for word in self._typed]

    @property
    def wanted(self) -> dict[str, Any]:
        """The values of each key that selects stored jobs."""
        return {override.key: override.values for override in self.composer.job_overrides()}

    @property
    def line(self) -> str:
        return shlex.join(self.words)
