"""Weather files: their fixed columns, and what only their makers' manuals say."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.extensions.traces.container import File
from harvestlab.extensions.traces.table.base import LogTable, plain, unnamed
from harvestlab.extensions.traces.table.rows import Row
from harvestlab.extensions.traces.table.typed import FrameTable
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.settings import Floats

MODELICA_TABLE = re.compile(r"(double|float)\s+\w+\s*\(\s*\d+")
EPW = (
    *("Year", "Month", "Day", "Hour", "Minute", "Data Source", "Dry Bulb Temperature (C)"),
    *("Dew Point Temperature (C)", "Relative Humidity (%)", "Atmospheric Pressure (Pa)"),
    "Extraterrestrial Horizontal Radiation (Wh/m2)",
    "Extraterrestrial Direct Normal Radiation (Wh/m2)",
    "Horizontal Infrared Radiation (Wh/m2)",
    *("Global Horizontal Radiation (Wh/m2)", "Direct Normal Radiation (Wh/m2)"),
    *("Diffuse Horizontal Radiation (Wh/m2)", "Global Horizontal Illuminance (lux)"),
    *("Direct Normal Illuminance (lux)", "Diffuse Horizontal Illuminance (lux)"),
    *("Zenith Luminance (cd/m2)", "Wind Direction (degrees)", "Wind Speed (m/s)"),
    *("Total Sky Cover", "Opaque Sky Cover", "Visibility", "Ceiling Height"),
    *("Present Weather Observation", "Present Weather Codes", "Precipitable Water"),
    *("Aerosol Optical Depth", "Snow Depth", "Days Since Last Snow", "Albedo"),
    *("Liquid Precipitation Depth", "Liquid Precipitation Quantity"),
)
ABBREVIATIONS = {
    "ghi": "global horizontal radiation",
    "dni": "direct normal radiation",
    "dhi": "diffuse horizontal radiation",
}

GLOBAL = (
    r"(ghi|global horizontal (radiation|irradiance|irradiation))( ?[(\[].*)?|g\(h\)|gs_10|fg_lberg"
)
COMPANION = r"(dni|dhi|direct normal|diffuse horizontal)\b.*|gb\(n\)|gd\(h\)|ds_10|fd_lberg"
HARVESTER = r"power|leistung|yield|energy|^p\b|\bk?wh?[)\]]?$"
NOAA_START = ["year", "day of year", "month", "day", "hour", "minute", unnamed(6)]
NOAA_GLOBAL = 8  # in SURFRAD and SOLRAD, after the decimal hour and the zenith angle
TMY2_START = rb"(\xef\xbb\xbf)? ?\d{5} .{20,} [NS] [^\n]*\n ?\d{20}[A-I?]"
TMY2 = {  # the first and the last character of each field
    "Month": (4, 5),
    "Day": (6, 7),
    "Hour": (8, 9),
    "Global Horizontal Radiation (Wh/m2)": (18, 21),
    "Direct Normal Radiation (Wh/m2)": (24, 27),
    "Diffuse Horizontal Radiation (Wh/m2)": (30, 33),
    "Wind Speed (tenths of m/s)": (96, 98),
}


class Standard(NamedTuple):
    names: list[str]
    time_columns: Sequence[int]


def recognised(above: Sequence[Row], width: int) -> Standard | None:
    """An EnergyPlus weather file or a Modelica table, by the lines above its data."""
    lines = [" ".join(row.cells).strip() for row in above]
    if lines and lines[-1].upper().startswith("DATA PERIODS"):
        return Standard([*EPW, *map(unnamed, range(len(EPW), width))], range(5))
    if any(map(MODELICA_TABLE.match, lines)):
        described = (re.match(r"#\s*C(\d+) (.+?)(?: in .*)?$", line) for line in lines)
        names = {int(match[1]) - 1: match[2] for match in described if match}
        return Standard(["Time (s)", *(names.get(i, unnamed(i)) for i in range(1, width))], [0])
    return None


def global_horizontal(table: LogTable) -> int | None:
    """A weather file gives the sunlight's parts as well, and no harvester's output."""
    names = list(map(plain, table.names))
    if names[: len(NOAA_START)] == NOAA_START and len(names) > NOAA_GLOBAL:
        hour, minute, decimal = (pd.to_numeric(table.head[i], errors="coerce") for i in (4, 5, 6))
        return NOAA_GLOBAL if np.allclose(hour + minute / 60, decimal, atol=0.01) else None
    found = [i for i, name in enumerate(names) if re.fullmatch(GLOBAL, name)]
    has_parts = any(re.fullmatch(COMPANION, name) for name in names)
    has_output = any(re.search(HARVESTER, name) for name in names)
    return found[0] if len(found) == 1 and has_parts and not has_output else None


def tmy2_table(file: File) -> LogTable:
    """Read a TMY2 file, whose fields have fixed widths.

    Its months, which are from different years, are put in 2001.
    """
    with file.open() as stream:
        lines = [" " + line.strip() for line in stream.read().decode("latin-1").splitlines()[1:]]
    rows = pd.Series([line for line in lines if len(line) > 2])
    fields = {name: rows.str[first - 1 : last] for name, (first, last) in TMY2.items()}
    table = FrameTable(pd.DataFrame({"Year": "2001", **fields}), "TMY2")
    table.time_columns = range(4)
    return table


def date_parts(rows: Sequence[Sequence[str]]) -> list[str]:
    """Names for leading columns of year, month, day and so on, as in SURFRAD's files."""
    columns: list[NDArray[np.int64]] = []
    for cells in zip(*rows, strict=True):
        if len(columns) == 7 or not all(re.fullmatch(r"\d{1,4}", cell) for cell in cells):
            break
        columns.append(np.array(cells, dtype=int))
    if len(columns) < 4 or not 1900 <= columns[0].min() <= columns[0].max() <= 2100:
        return []
    has_day_of_year = np.abs(columns[1] - 30.4 * (columns[2] - 1) - columns[3]).max() < 3
    names = ["year", "day of year"] if has_day_of_year else ["year"]
    ranges = {
        "month": (1, 12),
        "day": (1, 31),
        "hour": (0, 24),
        "minute": (0, 59),
        "second": (0, 59),
    }
    for (name, (low, high)), column in zip(ranges.items(), columns[len(names) :], strict=False):
        if not low <= column.min() <= column.max() <= high:
            break
        names.append(name)
        # Once the rows are told apart, the next column is a reading.
        if "day" in names and np.diff(columns[: len(names)]).any(axis=0).all():
            return names
    return []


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
