"""All the jobs that one experiment shows, whichever command ran them."""

import colorsys
from collections.abc import Sequence
from functools import cached_property

from harvestlab.palette import IN_TURN
from harvestlab.sweep.store.describing import chosen_keys, varied_keys
from harvestlab.sweep.store.records import CommandRecord, JobRecord

GOLDEN = 0.618034  # of a turn: hues that are so far apart never repeat


def _colour(number: int) -> str:
    if number < len(IN_TURN):
        return IN_TURN[number].lower()
    shares = colorsys.hsv_to_rgb(number * GOLDEN % 1, 0.85, 0.9 - 0.15 * (number % 3))
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)


def naming_keys(jobs: Sequence[JobRecord]) -> list[str]:
    """The keys that tell these jobs' runs apart, beside their scheme."""
    return [
        key for key in chosen_keys(jobs) if key not in ("scheme", "scheme.label", "arrival.path")
    ]


class Overview:
    def __init__(self, latest: CommandRecord, others: Sequence[CommandRecord]) -> None:
        """`others` come newest first. The `jobs` of other experiments are left out."""
        self.latest = latest
        self.latest_jobs = latest.jobs  # tuning replaces them
        self.tunings = [command for command in others if command.studies]
        own = [c for c in others if c.sweep == latest.sweep]
        in_order = (job for command in (*reversed(own), latest) for job in command.jobs)
        self.jobs = list({job.key: job for job in in_order}.values())

    @cached_property
    def varied(self) -> list[str]:
        """The keys that tell its runs apart, with those of the latest command first."""
        return list(dict.fromkeys([*naming_keys(self.latest.jobs), *naming_keys(self.jobs)]))

    @cached_property
    def latest_varied(self) -> list[str]:
        return varied_keys(self.latest_jobs)

    @cached_property
    def _settings(self) -> list[str]:
        return [key for key in self.varied if key.startswith(("scheme.", "tuned"))]

    def _contender(self, job: JobRecord) -> tuple[str, ...]:
        return job.params["scheme"], job.label, job.named(self._settings)

    @cached_property
    def _numbers(self) -> dict[tuple[str, ...], int]:
        return {name: i for i, name in enumerate(dict.fromkeys(map(self._contender, self.jobs)))}

    def colour(self, job: JobRecord) -> str:
        """One colour for each scheme and setting, in every scenario."""
        return _colour(self._numbers.setdefault(self._contender(job), len(self._numbers)))
