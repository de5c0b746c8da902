"""Weather files, whose format fixes their columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.extensions.traces.container import File
from harvestlab.extensions.traces.table.base import LogTable, plain, unnamed
from harvestlab.extensions.traces.table.rows import Row
from harvestlab.extensions.traces.table.typed import FrameTable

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
