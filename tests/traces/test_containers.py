"""Archives, folders, binary files and objects in memory."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from saving import save, sunlight
from scipy.io import savemat

import harvestlab as hl

pytestmark = pytest.mark.quick

SUN = sunlight(12)
DAYS = [day for _, day in SUN.groupby(SUN.index.date)]


def assert_sun(trace, step=900):
    np.testing.assert_array_equal(trace.readings, SUN)
    assert (trace.step, len(trace.episode_starts)) == (step, 1)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "logs"
    folder.mkdir()
    for number, day in enumerate(DAYS, 1):
        save(day, folder / f"day{number}.csv")
    (folder / "README.txt").write_text("From the roof, 2024")
    (folder / "station.txt").write_text("height,12\n")
    return folder


def test_a_folder_a_pattern_and_an_archive_of_days(folder, tmp_path):
    (folder / "day3.csv.gz").write_bytes(gzip.compress((folder / "day3.csv").read_bytes()))
    (folder / "day3.csv").unlink()
    (folder / "day2.csv").write_bytes(bz2.compress((folder / "day2.csv").read_bytes(), 1))
    (folder / "day4.csv").write_bytes(lzma.compress((folder / "day4.csv").read_bytes()))
    with zipfile.ZipFile(tmp_path / "logs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._day1.csv", b"\0\5")
        for path in folder.iterdir():
            archive.write(path, f"logs/{path.name}")
    for path in (folder, f"{folder}/day*", tmp_path / "logs.zip"):
        assert_sun(hl.read_trace(path))
    assert hl.read_trace(folder).account["files left out, without these columns"] == "station.txt"


@pytest.mark.parametrize("form", ["%H:%M", None])
def test_files_without_dates_follow_in_natural_order(tmp_path, form):
    for number, day in enumerate(DAYS, 1):
        day.to_csv(tmp_path / f"day{number}.csv", date_format=form, index=bool(form))
    assert_sun(hl.read_trace(tmp_path), 900 if form else None)


def test_a_fault_names_its_file_and_line(folder):
    path = folder / "day10.csv"
    path.write_text(path.read_text().replace("01:00:00,0.0", "01:00:00,oops"))
    with pytest.raises(hl.HarvestlabError, match=r"day10\.csv, line 6: 'oops'"):
        hl.read_trace(folder)


def test_unlike_files_and_parallel_sensors_are_refused(tmp_path):
    save(SUN, tmp_path / "east.csv")
    save(SUN.rename("wind"), tmp_path / "west.csv")
    with pytest.raises(hl.HarvestlabError, match="have different columns"):
        hl.read_trace(tmp_path)
    save((2 * SUN).shift(freq="1min"), tmp_path / "west.csv")
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.series \('east.csv', 'west.csv'\)"):
        hl.read_trace(tmp_path)
    assert_sun(hl.read_trace(tmp_path, series="east.csv"))
    save(SUN[500:], tmp_path / "west.csv")  # a later export of the same log
    assert_sun(hl.read_trace(tmp_path))


@pytest.mark.parametrize("kind", ["gz", "zip", "npz", "mat"])
def test_a_limit_on_the_unpacked_size_is_met_without_unpacking_it_all(tmp_path, kind):
    path, zeros = tmp_path / f"bomb.{kind}", np.zeros(8_000_000)
    if kind == "gz":
        path.write_bytes(gzip.compress(b"0.0,0.0\n" * len(zeros), 1))
    elif kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("log.csv", b"0.0,0.0\n" * len(zeros))
    elif kind == "npz":
        np.savez_compressed(path, power=zeros)
    else:
        savemat(path, {"power": zeros}, do_compression=True)
    hl.read_trace(SUN)  # imports
    tracemalloc.start()
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.max_bytes"):
        hl.read_trace(path, max_bytes=10**7)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < zeros.nbytes / 2


@pytest.mark.parametrize("key", ["max_rows", "max_bytes"])
def test_limits_hold_for_the_sum_of_the_files(folder, key):
    with pytest.raises(hl.HarvestlabError, match=f"arrival.{key}"):
        hl.read_trace(folder, **{key: {"max_rows": 500, "max_bytes": 10_000}[key]})


ELAPSED = SUN.index - SUN.index[0]
INDICES = {
    "stamps": SUN.index,
    "zoned": SUN.index.tz_localize("Europe/Berlin"),
    "periods": SUN.index.to_period("15min"),
    **{f"durations in {unit}": ELAPSED.as_unit(unit) for unit in ("s", "ms", "ns")},
}


@pytest.mark.parametrize("index", INDICES)
def test_pandas_and_parquet_keep_their_units(tmp_path, index):
    series = SUN.set_axis(INDICES[index])
    series.to_frame().to_parquet(tmp_path / "log.parquet")
    for source in (
        series,
        series.rename(None).rename_axis(None),
        series.reset_index(),
        tmp_path / "log.parquet",
    ):
        assert_sun(trace := hl.read_trace(source))
        assert trace.times[0] % (86400 * 10**6) in (0, 23 * 3600 * 10**6)  # summer time is undone


def test_arrays_and_matlab_files(tmp_path):
    values, seconds = SUN.to_numpy(), ELAPSED.total_seconds().to_numpy()
    for source in (values, values.tolist(), values[:, None], values.astype(">f8")):
        assert_sun(hl.read_trace(source), None)
    assert_sun(hl.read_trace(np.array([seconds, values]), column=2, time_column=1))
    savemat(
        tmp_path / "log.mat",
        {"log": {"power": values, "site": "roof"}, "datenum": 739_413 + seconds / 86400},
    )
    trace = hl.read_trace(tmp_path / "log.mat")
    assert_sun(trace)
    assert trace.account["training part"].startswith("2024-06-10 00:00")
    with pytest.raises(hl.HarvestlabError, match="row 3: '-5000'"):
        hl.read_trace(np.insert(values, 2, -5000))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"power": [1, 2]}', "JSON.*read_trace"),
        (b"[1, 2, 3]", "JSON.*read_trace"),
        (b"\x89HDF\r\n", "HDF5.*read_trace"),
        (b"MATLAB 7.3 MAT-file", "HDF5.*read_trace"),
        (b"MATLAB 5.0" + bytes(200), "MATLAB"),
        (b"\x93NUMPY broken", "NumPy"),
        (gzip.compress(SUN.to_csv().encode())[:-40], "archive"),
    ],
    ids=range(7),
)
def test_other_formats_and_damaged_files_get_one_message(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(hl.HarvestlabError, match=message):
        hl.read_trace(tmp_path / "log")


@pytest.mark.parametrize(
    "data", [{"a": 1}, None, np.zeros((3, 3, 3)), [[1, 2], [3]], pd.DataFrame()]
)
def test_what_is_no_series_gets_one_message(data):
    with pytest.raises(hl.HarvestlabError):
        hl.read_trace(data)


def test_a_zips_directory_is_parsed_once_and_the_zip_closed(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for number, day in enumerate(DAYS):
            archive.writestr(f"day{number}.csv", day.to_csv())
    opened = []

    class Counted(zipfile.ZipFile):
        def __init__(self, file):
            super().__init__(file)
            opened.append(file)

    monkeypatch.setattr(zipfile, "ZipFile", Counted)
    assert_sun(hl.read_trace(tmp_path / "days.zip"))
    assert [file.closed for file in opened] == [True]


def test_zips_within_zips(tmp_path):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as inner:
        inner.writestr("early.csv", SUN[:500].to_csv())
    for name, content in (("early", packed.getvalue()), ("late", SUN[500:].to_csv())):
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as outer:
            outer.writestr(name, content)
    assert_sun(hl.read_trace(tmp_path))


def test_deflate64_gets_one_message(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", SUN.to_csv())
        archive.getinfo("log.csv").compress_type = 9
    with pytest.raises(hl.HarvestlabError, match=r"log\.csv.*Deflate64: unpack it first"):
        hl.read_trace(tmp_path / "log.zip")


@pytest.mark.parametrize(
    "cells",
    [
        ["roof", np.arange(3.0), 7],
        [np.eye(2), np.arange(3.0)],
        [{"a": 1}, {"a": "x"}],
        ["x"] * 2000,
    ],
)
def test_a_matlab_files_other_cells_do_no_harm(tmp_path, cells):
    notes = np.empty(len(cells), dtype=object)
    notes[:] = cells
    savemat(tmp_path / "log.mat", {"notes": notes, "power": SUN.to_numpy()})
    assert_sun(hl.read_trace(tmp_path / "log.mat"), None)


def test_a_parquet_files_binary_column_does_no_harm(tmp_path):
    packets = [np.random.default_rng(i).bytes(8) for i in range(len(SUN))]
    SUN.to_frame().assign(packet=packets).to_parquet(tmp_path / "log.parquet")
    assert_sun(hl.read_trace(tmp_path / "log.parquet"))
