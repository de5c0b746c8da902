"""What the results of a scenario are judged by."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from harvestlab.model.rewards import Reward
from harvestlab.model.settings import Settings

if TYPE_CHECKING:
    from harvestlab.simulation.runs import Runs


class Objective(Settings):
    """The paper's: more throughput. Extensions add less cost, and a node's service.

    The simulator, the learners and the solver always maximise a reward. `sign` turns that reward
    into the score that is shown.
    """

    score: ClassVar[str] = "throughput"
    sign: ClassVar[int] = 1
    tuned_for: ClassVar[str] = "throughput"  # the name of `sign` x `merit`
    order: ClassVar[str] = ""  # how `merit` ranks, in words, unless by the score alone
    columns: ClassVar[tuple[str, ...]] = ()  # its own figures, in summary.csv and MLflow
    described_groups: ClassVar[tuple[str, ...]] = ()  # whose settings all have columns too
    is_long_run: ClassVar[bool] = True  # then a run's start must not matter
    derived_keys: ClassVar[tuple[str, ...]] = ()  # which a job works out and does not choose

    def unit(self, reward: Reward) -> str:
        """Of the throughput."""
        return reward.unit

    def headline(self) -> list[str]:
        """The figures that answer a job's question, the most telling first."""
        return ["loss_pct", "loss_ci_low", "loss_ci_high", self.score, f"opt_{self.score}"]

    def axis(self, job: Any) -> str:
        """The name of a stored job's score, on a figure."""
        return f"Throughput ({job.unit})"

    def merit(self, runs: "Runs") -> float:
        """More is better. Rankings and tuning follow it."""
        return self.sign * float(runs[self.score].mean())

    def shortfall(self, runs: "Runs") -> float:
        """Above zero if the runs fail a requirement, for which no score makes up."""
        return 0.0

    def figures(
        self, runs: "Runs", reference: "Runs", optimum: Sequence[float]
    ) -> dict[str, float]:
        """Its `columns`. `optimum` is the reference's score, with the ends of its interval."""
        return {name: float(runs[name].mean()) for name in self.columns}

    def scenario(self, **fields: Any) -> Any:
        """The scenario of a stored job that had this objective."""
        from harvestlab.model.scenario import Scenario

        return Scenario(**fields)
