"""What to buy: in words, and as purchase.csv."""

from collections.abc import Iterator
from typing import Any

from harvestlab.report.findings import Findings
from harvestlab.report.node.formats import count, duration, percent
from harvestlab.report.node.frontier import Map, Pair, sized_nodes
from harvestlab.store.records import JobRecord

COLUMNS = ["panel", "storage", "scheme", "keys"]


def purchase_rows(findings: Findings) -> list[dict[str, Any]]:
    pairs = filter(None, (own.purchase for own in sized_nodes(findings)))
    rows = [(pair.panel, pair.storage, pair.facts["keys"]["scheme"], pair.keys) for pair in pairs]
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def target_words(job: JobRecord) -> str:
    target = job.service_target
    return f"{target.on_time:g}% on time, with no silence over {duration(target.silence_h)}"


def _firmware(pair: Pair) -> str:
    keys = {key.removeprefix("scheme."): value for key, value in pair.facts["keys"].items()}
    words = f"run {keys['scheme']} with a reading every {keys['every']}"
    if keys.get("reserve", 1) < 1:
        words += f" and extras above {keys['reserve']:.0%} of the storage"
    return words + (f", slowing down below {keys['low']:.0%}" if keys.get("low") else "")


def _buy(pair: Pair) -> str:
    params = pair.of.job.params
    panel = pair.panel_words if " " in pair.panel_words else f"a panel of {pair.panel}"
    leaking = f" that leaks no faster than your {params['node.storage']}, for its size"
    return f"{panel} and a storage of {pair.storage}{leaking}, and {_firmware(pair)}"


def _condition(job: JobRecord) -> str:
    years = "every year of this log" if job.trace else "each of ten simulated years"
    lean = f"{job.params['node.margin']:.0%} less harvest and storage"
    return f"{target_words(job)}, in {years}, even with {lean}"


def _one(own: Map, shortness: str) -> Iterator[str]:
    if (pair := own.purchase) is None:
        largest = Pair(own.record.panels[-1], own.record.storages[-1], {}, own)
        yield f"No pair of parts up to {largest.panel_words} and {largest.storage} will do."
        yield f"The target is {_condition(own.job)}."
        yield "Lengthen node.interval, or lower node.on_time, node.sleep or node.leakage."
        return
    yield f"{f'For {shortness} alone, buy' if shortness else 'Buy'} {_buy(pair)}."
    yield f"The target is {_condition(own.job)}."
    yield "Of the pairs that meet it, this one has the least product of panel and storage."
    where = "On this log" if own.job.trace else "In twenty other years"
    yield (
        f"{where} it is {percent(pair.facts['on_time_pct'])}% on time, its longest silence is "
        f"{duration(pair.facts['longest_silence_h'])}, and it sends "
        f"{count(pair.facts['readings_per_day'])} readings a day; purchase.csv has its keys."
    )


def purchase_sentences(findings: Findings, shortness: str) -> Iterator[str]:
    """`shortness` names a harvest that lacks some seasons, if this is one."""
    if len(nodes := sized_nodes(findings)) == 1:
        yield from _one(nodes[0], shortness)
        return
    for own in nodes:
        advice = f"buy {_buy(own.purchase)}" if own.purchase else "no pair of parts will do"
        yield f"At {findings.scenario(own.job)}, {advice}."
    if nodes:
        yield (
            "Each has the least product of panel and storage among the pairs that meet the target "
            "in every year, also with node.margin; purchase.csv has their keys."
        )
