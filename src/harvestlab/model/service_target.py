"""What a scenario keeps of the real node that it stands for, without its physical units."""

from harvestlab.model.settings import Fraction, Positive, Probability, Settings

ON_TIME = 99.0  # the percentage of intervals with a reading that counts as on time


class ServiceTarget(Settings):
    slots_a_day: Positive
    interval: Positive  # slots in which the owner needs a reading
    efficiency: Fraction  # the share of the harvest that arrives
    sleep_share: Probability  # of the base load; the rest of that is leakage
    sleep_in_leakage: Probability  # a sleep current draws more from a fuller capacitor


def merit(on_time_pct: float, throughput: float) -> tuple[float, float]:
    """A key that sorts schemes on a node: first by being on time, and then by throughput."""
    return (ON_TIME if not on_time_pct < ON_TIME else on_time_pct), throughput
