"""What the answer for a node rests on, in words."""

from harvestlab.node.translation import in_words
from harvestlab.report.node.formats import duration
from harvestlab.report.node.trials import Trial
from harvestlab.simulation.tallies.service import Daily
from harvestlab.store.rebuild import node_of

FAIR_USE = 30  # seconds on air in a day, on The Things Network
NOT_COVERED = (
    "Left out are the energy of a reboot and of a LoRaWAN join, the panel's tilt and shade, frost "
    "and ageing."
)


def _scored_days(trial: Trial) -> float:
    return float(trial.by_day(trial.best)[0, Daily.SLOTS].sum() / trial.slots_a_day)


def shortness(trial: Trial) -> str:
    """Words for a harvest that lacks some seasons; none for one that has them all."""
    if not trial.best.job.trace:
        return "this synthetic sunlight"
    days = _scored_days(trial)
    return "" if days > 330 else f"the {duration(24 * days)} of this log"


def seasons(trial: Trial) -> str:
    if not trial.best.job.trace:
        return (
            "Synthetic sunlight has no seasons, so it cannot size a winter: give it a year's log."
        )
    days, months = _scored_days(trial), [month.name for month in trial.months(trial.best)]
    if len(months) == 12 or (days >= 360 and not trial.has_dates):
        return f"The {days:,.0f} scored days cover every month, but another year may be darker."
    where = f", with a week or more only in {', '.join(months)}" if months else ""
    return f"Only {duration(24 * days)} are scored{where}, which says nothing of other seasons."


def assumptions(trial: Trial) -> list[str]:
    parts = node_of(trial.best.job).parts()
    cost = (
        f"A reading is taken to cost {in_words(parts.reading, 'J')}, of which "
        f"{in_words(parts.wake, 'J')} is for waking"
    )
    if parts.airtime:
        cost += (
            f", and {parts.airtime:.2g} s on air, so The Things Network's fair use allows "
            f"{FAIR_USE // parts.airtime:,.0f} a day"
        )
    return [f"{cost}.", seasons(trial), NOT_COVERED]
