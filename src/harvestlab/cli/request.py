"""What a command is asked to do."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from harvestlab.errors import InputError, suggestion
from harvestlab.redaction import masked, masked_word, secret_variables
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.compose import Composer
from harvestlab.sweep.config.trees import dotted, value_at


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
        overrides, *others = self.composer.job_overrides()
        if others:
            raise InputError(f"task={self.config.task} selects stored jobs by one experiment only")
        return {override.key: override.values for override in overrides}

    def configs(self, package: str | None, resolve: bool) -> str:
        """What `--cfg job` prints: each job's config, or one part of it."""
        trees = [masked(job.tree if resolve else job.written) for job in self.composer.jobs()]
        heading = ""
        if package and package != "_global_":
            try:
                trees = [value_at(tree, package) for tree in trees]
            except KeyError:
                hint = suggestion(package, dotted(trees[0]))
                raise InputError(f"--package {package} is no part of the config{hint}") from None
            heading = f"# @package {package}\n" * isinstance(trees[0], dict)
        text = yaml.safe_dump_all(json.loads(json.dumps(trees)), sort_keys=False)
        return heading + text.removesuffix("...\n")

    @property
    def line(self) -> str:
        return shlex.join(self.words)
