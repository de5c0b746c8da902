"""Figures for a real node: the map of parts, and the charge and readings day by day."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harvestlab.extensions.node.report.purchase import Map, maps_of
from harvestlab.extensions.node.report.trials import Trial
from harvestlab.extensions.node.service import WHOLE_DAY, Daily
from harvestlab.model.units import split_linear
from harvestlab.report.charts import Chart, Line, Panel, Shades
from harvestlab.report.comparisons import numbered
from harvestlab.sweep.store.results import Result

FEWEST_DAYS = 7  # the figure of typical days shows a shorter log better
ON_TIME = Shades(
    "Intervals with a reading (%)",
    (0, 50, 80, 95, 99, 99.9, 100.001),
    ("#B35806", "#E08214", "#FDB863", "#FEE8C8", "#9ECAE1", "#4292C6"),
)


def _number(quantity: object) -> float:
    return split_linear(str(quantity))[0]


def _map_panel(own: Map) -> Panel:
    record = own.record
    params = own.job.params
    pairs = own.frontier()
    panels = list(map(_number, record.panels))
    lines = [
        Line(f"{_number(storage):g}", "", panels, row, kind="cells")
        for storage, row in zip(record.storages, own.grid("on_time_pct"), strict=True)
    ]
    if pairs:
        x = [_number(p.panel) for p in pairs]
        y = [_number(p.storage) for p in pairs]
        lines.append(Line("The smallest that survive, without a margin", "dark", x, y))
    bought = own.purchase
    if bought:
        place = [_number(bought.panel)], [_number(bought.storage)]
        lines.append(Line("The purchase", "chosen", *place, kind="dots"))
    yours = [_number(params[record.panel_key])], [_number(params["node.storage"])]
    lines.append(Line("Your node", "given", *yours, kind="dots"))
    unit = split_linear(record.panels[0])[1].replace("@", " at ")
    x_label = f"Panel ({unit})" if unit else "Harvest (times the log's)"
    return Panel(own.name, x_label, f"Storage ({split_linear(record.storages[0])[1]})", lines)


def parts(trials: Sequence[Trial]) -> Iterator[Chart]:
    caption = (
        "Each cell is a run of the whole log. Grey pairs cannot run: most harvest less than they "
        "sleep and leak. A larger capacitor leaks more, and any larger storage restarts later."
    )
    for index, trial in enumerate(trials):
        panels = [_map_panel(own) for own in maps_of(trial.findings, trial.name)]
        title = f"Panel against storage ({trial.name})"
        yield Chart(numbered("parts", index), title, caption, panels, shades=ON_TIME)


def _daily_panels(trial: Trial, result: Result) -> tuple[Panel, Panel]:
    days = result.own["by_day"][0]
    name = trial.scheme(result)
    first = days[Daily.DAY, 0]
    count = int(np.ptp(days[Daily.DAY])) + 1
    rows = np.full((len(days), count), np.nan)  # a gap breaks the lines
    rows[:, (days[Daily.DAY] - first).astype(int)] = days
    x = list(range(count))
    x_label = "Days from the start of scoring"
    if trial.has_dates:
        date = datetime.date(1970, 1, 1) + datetime.timedelta(first)
        x_label = f"Days from {date.day} {date:%B}"
    lines = [
        Line(f"The day's {row.name.lower()}", style, x, (100 * rows[row]).tolist(), kind="plain")
        for row, style in ((Daily.HIGHEST, "warm"), (Daily.LOWEST, "dark"))
    ]
    paces = rows[Daily.READINGS] * trial.slots_a_day / rows[Daily.SLOTS]
    paces[~(rows[Daily.SLOTS] >= WHOLE_DAY * trial.slots_a_day)] = np.nan
    sent = Line(name, result.job.params["scheme"], x, paces.tolist(), kind="plain")
    return Panel(name, x_label, "Charge (% of storage)", lines), Panel(
        trial.name, x_label, "Readings a day", [sent]
    )


def day_by_day(trials: Sequence[Trial]) -> Iterator[Chart]:
    for trial in trials[:1]:
        slots = trial.best.own["by_day"][0, Daily.SLOTS]
        is_monthly = slots.max() > 2 * trial.slots_a_day  # in a pack without its log
        if len(slots) < FEWEST_DAYS or is_monthly:
            return
        charges, sent = zip(*(_daily_panels(trial, r) for r in trial.results[:3]), strict=True)
        caption = f"At {trial.name}, with the first seed of the three best schemes."
        yield Chart("charge", "The charge, day by day", caption, charges, same_scale=True)
        together = replace(sent[0], lines=[panel.lines[0] for panel in sent])
        yield Chart("readings", "The readings, day by day", caption, [together])
