"""What the makers of weather files state in their manuals, and not in the files."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from harvestlab.extensions.traces.table.base import LogTable, plain, unnamed
from harvestlab.extensions.traces.table.standards import EPW, NOAA_GLOBAL, global_horizontal
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.settings import Floats

DWD_SECONDS = {"gs_10": 600, "ds_10": 600, "fg_lberg": 3600, "fd_lberg": 3600}
PVGIS_SUNLIGHT = ("g(h)", "g(i)", "gb(n)", "gd(h)")
TMY3_LIGHT = {  # each illuminance, and the irradiance of the same light
    "gh illum (lx)": "ghi (w/m^2)",
    "dn illum (lx)": "dni (w/m^2)",
    "dh illum (lx)": "dhi (w/m^2)",
}
_SAYS_UTC = r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+−] ?(?!0+:?0*\b)\d)"


class Clock(NamedTuple):
    """The clock that a file's format prescribes for stamps without a zone."""

    zone: Literal["UTC", "local standard time"] | None = None
    marks_end: bool = False  # a row's stamp is the end of its step, and not the start
    is_dwds: bool = False  # its ten-minute files changed their clock


def _is_noaa(table: LogTable) -> bool:
    return global_horizontal(table) == NOAA_GLOBAL and table.names[NOAA_GLOBAL] == unnamed(8)


def _is_epw(table: LogTable) -> bool:
    return table.names[: len(EPW)] == list(EPW)


def _is_pvgis(table: LogTable) -> bool:
    return {"t2m", "ws10m"} <= set(map(plain, table.names)) and "time" in plain(table.names[0])


def unit_by_format(table: LogTable, column: int, step: float | None) -> str | None:
    """The DWD's sums hold only for rows of the length that they were published with."""
    name = plain(table.names[column])
    if step is not None and DWD_SECONDS.get(name) == step:
        return "J/cm2"
    if _is_epw(table) and name.endswith("(wh/m2)") and step != HOUR:  # as EnergyPlus reads it
        return "W/m2"
    if any(re.match(rf"{re.escape(name)} .*\(mj/hr\)", plain(line)) for line in table.remarks()):
        return "MJ/m2/h"  # NASA POWER's
    is_sunlight = (name in PVGIS_SUNLIGHT and _is_pvgis(table)) or (
        column == NOAA_GLOBAL and _is_noaa(table)
    )
    return "W/m2" if is_sunlight else None


def clock_by_format(table: LogTable, time: Sequence[int], step: float) -> Clock:
    """The clock of the columns `time`, whose rows are `step` seconds apart."""
    names = list(map(plain, table.names))
    own = [plain(table.names[i]) for i in time]
    is_hourly = step == HOUR
    remarks = "\n".join(table.remarks()).lower()
    is_tmy3 = own == ["date (mm/dd/yyyy)", "time (hh:mm)"] and "etr (w/m^2)" in names
    if is_tmy3 or table.format == "TMY2" or _is_epw(table):
        is_from_pvgis = "irradiance time offset" in remarks
        return Clock("UTC" if is_from_pvgis else "local standard time", marks_end=step <= HOUR)
    if own == ["mess_datum"]:  # the DWD's
        return Clock("UTC", marks_end=is_hourly and "fg_lberg" in names, is_dwds=step == 600)
    if names[:2] == ["stn", "yyyymmdd"]:  # KNMI's
        return Clock("UTC", marks_end=is_hourly)
    is_named = any(re.search(_SAYS_UTC, name) for name in own)
    # NASA POWER's title, and NSRDB's.
    is_remarked = re.search(r"(?m)^dates .* in utc|^time zone: 0$", remarks)
    return Clock("UTC" if is_named or is_remarked or _is_pvgis(table) or _is_noaa(table) else None)


def companion(table: LogTable, columns: Sequence[int]) -> int | None:
    """The column without which these readings do not mean what their unit says."""
    names = list(map(plain, table.names))
    name = names[columns[0]] if len(columns) == 1 else ""
    wanted = "dayl" if re.match(r"srad\b", name) else TMY3_LIGHT.get(name)
    fitting = (i for i, other in enumerate(names) if wanted in (other, other.partition(" ")[0]))
    return next(fitting, None)


def corrected(values: Floats, name: str, other: Floats) -> tuple[Floats, str | None]:
    """The readings in their stated unit, given their `companion`; and what was done, if any."""
    if plain(name) not in TMY3_LIGHT:
        return values * other / DAY, "a mean over daylight, times dayl's share of the day"
    # Daylight has about 110 lux for each W/m2. A typical year's months come from files of two
    # kinds, so each day is judged for itself.
    days = pd.DataFrame({"lux": values, "watts": other}).groupby(np.arange(len(values)) // 24)
    sums = days.transform("sum")
    in_hundreds = ((sums.lux > 0) & (sums.lux < 10 * sums.watts)).to_numpy()
    done = f"{in_hundreds.sum():,} rows in hundreds of lux, as the irradiance shows, times 100"
    return np.where(in_hundreds, 100 * values, values), done if in_hundreds.any() else None
