"""Puts the exported files together, from the pieces in `c/`."""

import math
import re
import textwrap
import zlib
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from harvestlab.extensions.export.emulation import SOURCES
from harvestlab.extensions.export.ports import in_fixed_point
from harvestlab.extensions.export.subject import Subject
from harvestlab.extensions.export.table import steady_gain, used_fields
from harvestlab.extensions.export.text import (
    Unsigned,
    comment,
    defines,
    initialiser,
    number,
    printable,
)
from harvestlab.extensions.node.scenario import in_words
from harvestlab.hashing import digest
from harvestlab.model.distributions import at_scores
from harvestlab.model.observation import Observation

CASES, TOLERANCE = 32, 2e-4  # of the self-test; a share of the battery's level
FIELDS = ("battery", "gain", "last_arrival", "time_of_day", "energy_lookahead", "channel_lookahead")


def _piece(name: str) -> str:
    return (SOURCES / name).read_text("utf-8")


def _filled(name: str, **values: Any) -> str:
    template = jinja2.Template(
        _piece(f"{name}.in"), trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return template.render(values).rstrip() + "\n"


def row_of(obs: Observation) -> list[float]:
    """An observation's fields in the order of `hl_observation`. What is not seen is zero."""
    return [float(np.nan_to_num(getattr(obs, name))) for name in FIELDS]


NAMES = ("policy.h", "policy.c", "selftest.c", "export.ino", "README.md")


def file_name(name: str, prefix: str) -> str:
    """The sketch keeps its name, since Arduino wants that of its folder."""
    return f"{prefix}_{name}" if prefix != "hl" and name.endswith((".c", ".h")) else name


def with_prefix(files: Mapping[str, str], prefix: str) -> dict[str, str]:
    """The files with `prefix` in place of hl, in their symbols and in their names."""

    def renamed(text: str) -> str:
        text = re.sub(r"\b(policy\.[ch]|selftest\.c)\b", lambda m: file_name(m[0], prefix), text)
        return re.sub(r"\bHL_", f"{prefix.upper()}_", re.sub(r"\bhl_", f"{prefix}_", text))

    return {file_name(name, prefix): renamed(text) for name, text in files.items()}


class CFiles:
    def __init__(self, subject: Subject, command: str) -> None:
        self._subject = subject
        self._command = command
        node = subject.node
        self._used = used_fields(subject.scenario, subject.sees)
        self._looks_ahead = any(name.endswith("lookahead") for name in self._used)
        volts = node.voltages() if node else None
        self._shared = {
            "banner": comment(f"{subject.job.label}, exported by harvestlab from:", command),
            "node": node and node.parts(),
            "gauge": "the capacitor's voltage" if volts else "the storage's charge, from 0 to 1",
            "has_volts": bool(volts),
            "looks_ahead": self._looks_ahead,
            "expected_clock": self._expected_clock(),
        }

    def _expected_clock(self) -> str:
        """Words for the time of day that the policy has learnt its sunlight on, if it has."""
        subject = self._subject
        if subject.config.start == "fresh" or not subject.follows_the_day:
            return ""
        clock = "solar time, with noon at 12"
        if subject.job.trace:
            clock = f"that of its log: {subject.job.account.get('clock', 'as written')}"
        later = "It never learns otherwise" if subject.table else "It needs weeks to learn another"
        return (
            f"This policy expects a clock without daylight saving, which is "
            f"{printable(clock.partition(';')[0].partition(' (')[0])}. {later}."
        )

    def _of_node(self) -> Mapping[str, Any]:
        """A coarse gauge may read empty with much left, and that must not stop what is owed."""
        subject = self._subject
        port = self._subject.port
        assert subject.node is not None
        parts = subject.node.parts()
        battery = subject.scenario.battery
        pace = min(port.owed_pace or parts.slot / parts.wait, math.floor(battery.max_spend))
        whole, fraction = in_fixed_point(pace)
        is_doubted = ("reserve" if subject.node.voltages() else "timer") in port.sources
        seconds, part = in_fixed_point(parts.slot / pace)
        return {
            "SLEEPS_THROUGH": subject.sleeps_through,
            "WAIT_WHOLE": Unsigned(seconds),
            "WAIT_FRACTION": Unsigned(part),
            "OWED_WHOLE": Unsigned(whole),
            "OWED_FRACTION": Unsigned(fraction),
            "LEAST_LEVEL": float(math.ceil(pace) * is_doubted),
            "HAS_TIMER": "timer" in port.sources,
        }

    def _public(self) -> Mapping[str, Any]:
        subject = self._subject
        battery = self._subject.scenario.battery
        values: dict[str, Any] = {
            "HL_CAPACITY": battery.capacity,
            "HL_MAX_SPEND": battery.max_spend,
        }
        values |= {f"HL_USES_{name.upper()}": name in self._used for name in FIELDS[1:4]}
        values |= {"HL_USES_LOOKAHEAD": self._looks_ahead, "HL_HAS_NODE": bool(subject.node)}
        values["HL_HAS_RESERVE"] = "reserve" in subject.port.sources
        if subject.node:
            values["HL_SLOT_SECONDS"] = Unsigned(round(subject.node.parts().slot))
            values["HL_GAUGE_IN_VOLTS"] = bool(subject.node.voltages())
        return {**values, **subject.port.sizes}

    def _private(self, pieces: list[str]) -> Mapping[str, Any]:
        scenario = self._subject.scenario
        gauge = self._subject.gauge
        battery = scenario.battery
        most_gain = 10 * at_scores(scenario.channel.quantile, np.array([5.0]))
        rewards = scenario.world.rates(most_gain, np.linspace(0, battery.max_spend, 100))
        values = {
            "STEADY_GAIN": steady_gain(scenario),
            "MOST_GAIN": max(most_gain[0], 1.0),
            "MOST_ARRIVAL": 1000 * battery.capacity * max(scenario.nmcr, 0.01),
            "MOST_REWARD": 10 * np.abs(rewards).max(),
            "DRAWS": "random" in pieces,
        }
        if "battery" in pieces:
            values |= {"LEAKAGE": battery.leakage, "BASE_LOAD": battery.base_load}
        if gauge and gauge.full:
            values |= {"EMPTY_VOLTS": gauge.empty, "FULL_VOLTS": gauge.full}
        values |= self._of_node() if gauge else {}
        values |= self._subject.port.constants
        port = self._subject.port
        identity = digest(
            defines(values), defines(self._public()), port.tables, initialiser(port.start)
        )
        return {**values, "EXPORT_NUMBER": Unsigned(zlib.crc32(identity.encode()) | 1)}

    @property
    def _start(self) -> str:
        subject = self._subject
        if subject.table:
            return "none"
        return "untrained" if subject.config.start == "fresh" else f"as seed {subject.seed} left it"

    def _policy(self) -> str:
        port = self._subject.port
        has_node = bool(self._subject.node)
        names = ["common", *["logarithm", "battery"] * has_node, *port.sources, "interface"]
        pieces = list(dict.fromkeys(names + ["node"] * has_node))
        return _filled(
            "policy.c",
            **self._shared,
            private=defines(self._private(pieces)),
            tables="\n".join(port.tables),
            start=initialiser(port.start),
            start_words=self._start,
            code="\n".join(_piece(f"{name}.c") for name in pieces),
        )

    def _selftest(self) -> str:
        subject = self._subject
        width = 6 if self._looks_ahead else 4
        slots = subject.in_python[1][: CASES + 1]
        rows = (
            f"{{{initialiser(row_of(slot.obs)[:width], -100)}, "
            f"{', '.join(map(number, (action, slot.spent, slot.reward)))}}}"
            for slot, action in zip(slots, subject.expected(slots), strict=True)
        )
        cases = "{\n" + "".join(f"    {row},\n" for row in rows) + "}"
        values = {"count": len(slots) - 1, "seed": subject.seed, "tolerance": number(TOLERANCE)}
        values["least_level"] = number(self._of_node()["LEAST_LEVEL"] if subject.node else 0.0)
        return _filled("selftest.c", **self._shared, cases=cases, **values)

    def code(self) -> dict[str, str]:
        """The text of each C file, by its name."""
        types = "\n".join(_piece(f"{name}.h") for name in self._subject.port.headers)
        clock = textwrap.fill(
            self._expected_clock(), 100, initial_indent="// ", subsequent_indent="// "
        )
        return {
            "policy.h": _filled(
                "policy.h", **self._shared, public=defines(self._public()), types=types
            ),
            "policy.c": self._policy(),
            "selftest.c": self._selftest(),
            "export.ino": _filled("export.ino", **self._shared, expected_clock_comment=clock),
        }

    def _scales(self) -> dict[str, str]:
        scenario = self._subject.scenario
        harvest = scenario.nmcr * scenario.capacity * scenario.battery.efficiency
        gain = f"The power gain, whose mean is {scenario.channel.atoms(64).mean:.3g}"
        scales = (
            f"From 0 to {scenario.battery.capacity:.6g}, the capacity",
            gain,
            f"The usable harvest of the slot before, {harvest:.4g} on average",
            "Hours from 0 to 24, without daylight saving",
            "The usable harvest of this slot",
            "The next slot's gain",
        )
        fields = zip(FIELDS[: 6 if self._looks_ahead else 4], scales, strict=False)
        return {name: scale if name in self._used else "Not used" for name, scale in fields}

    def readme(self, figures: str) -> str:
        subject = self._subject
        unit = "units of the noise: spending u at a gain g gives an SNR of g u"
        what = f"the scheme itself, which goes on running and learning. It starts {self._start}"
        if subject.table:
            shape = " x ".join(map(str, subject.table.shares.shape))
            what = f"a table of {shape} entries over {', '.join(subject.table.axes)}"
        if subject.node:
            unit = f"readings of {in_words(subject.node.parts().reading, 'J')}"
        lines = [self._command, "", f"label: {subject.job.label}"]
        lines += [
            f"{key}: {value}"
            for key, value in subject.job.params.items()
            if "." not in key or key.startswith(("scheme", "node"))
        ]
        return _filled(
            "README.md",
            **self._shared,
            job="\n".join(f"    {printable(line)}".rstrip() for line in lines),
            what=what,
            unit=unit,
            scales=self._scales(),
            reward_unit=f"`{printable(subject.job.unit).replace('`', ' ')}`",
            figures=figures,
        )
