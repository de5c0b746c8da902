"""A node's firmware on boards as people have them: the sketch, its state, and faulty hardware."""

import re
import subprocess
from pathlib import Path

import pytest
from exporting import STRICT, check, exported, needs, shell

from harvestlab.extensions.export import board, checking, emulation
from harvestlab.extensions.export.harness import Flaws
from harvestlab.extensions.traces import ceiling
from nodes import BARE
from planning import plan
from running import FIXTURES, rows, run_in_process

pytestmark = [needs("gcc", "g++"), pytest.mark.usefixtures("in_driver", "few_figures")]
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
YEAR = "arrival=solar seeds=1"
BRIEF = "arrival=sunlight arrival.levels=2 protocol.steps=1500 seeds=1 node.slot=30min"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Neither a ceiling nor an emulator bears on a node's service."""
    monkeypatch.setattr(ceiling, "MOST_SLOTS", 0)
    monkeypatch.setattr(emulation, "can_emulate", lambda: False)


def sketch_service(folder, subject, *flags):
    scenario, parts = subject.scenario, subject.node.parts()
    battery, (empty, full) = scenario.battery, subject.gauge
    known = {name.upper(): value for name, value in battery._asdict().items() if value < 1e30}
    known |= {"SLOT": parts.slot, "INTERVAL": parts.interval, "AIRTIME": parts.airtime or 0.003}
    known |= {"EMPTY": empty, "FULL": full, "SCORED_FROM": subject.protocol.warmup * parts.slot}
    defines = [f"-D{name}={float(value)!r}" for name, value in known.items()]
    shell(folder, "gcc", "-O2", "-c", "policy.c")
    shell(folder, "g++", "-O2", "-I.", *defines, *flags, FIXTURES / "deep_sleep.cpp", "policy.o")
    harvest = scenario.arrival.amounts(scenario.nmcr)[:, 0] * battery.capacity
    ended = subprocess.run([folder / "a.out"], input=harvest.tobytes(), stdout=subprocess.PIPE)
    return [float(figure) for figure in ended.stdout.split()]


@pytest.mark.parametrize(
    "keys",
    [
        "node=lora_supercap scheme=reserve",
        "node=lora_cell scheme=dp_learn_light node.fastest=5min",
        "node=ble_indoor scheme=reserve node.scale=0.01 node.fastest=15s",
        "node=lora_supercap scheme=fixed_interval scheme.every=29.4min node.panel=2.7mW "
        "node.storage=0.68F",  # it browns out
    ],
)
def test_the_sketch_keeps_the_reports_service_through_deep_sleep(tmp_path, keys):
    subject, _, result = exported(tmp_path, f"{keys} {YEAR}")
    on_time, readings, silence, _ = sketch_service(tmp_path, subject)
    promised = vars(result.score)
    assert on_time == pytest.approx(promised["on_time_pct"], abs=0.5)
    assert readings == pytest.approx(promised["readings_per_day"], rel=0.03)
    assert silence < max(1.2 * promised["longest_silence_h"], subject.node.parts().interval / 3600)

    # With no gauge and no clock set up, it is the plain timer.
    on_time, readings, *_ = sketch_service(tmp_path, subject, "-DAS_EXPORTED")
    assert on_time > promised["on_time_pct"] - 0.5
    assert readings == pytest.approx(864 * on_time / subject.node.parts().wait, rel=0.01)


CALLS = """
#include <assert.h>
#include <math.h>
#include <string.h>
#include "policy.h"
#include "other_policy.h"

static uint32_t in_a_day(hl_state *s, float gauge, int loses_state)
{
    uint32_t now = 86400, sent = 0;
    hl_init(s, 1);
    while (now < 2 * 86400) {
        if (loses_state) {
            memset(s, 0, sizeof *s);
            assert(!hl_resume(s, 1));
        }
        sent += hl_due(s, gauge, now);
        now += hl_sleep_seconds(s, now);
    }
    return sent;
}

int main(void)
{
    static hl_state s, kept;
    static other_state other;
    unsigned byte;

    assert(in_a_day(&s, 0.0f, 0) == 12 && in_a_day(&s, 0.1f, 1) == 12);
    assert(in_a_day(&s, NAN, 0) == 12 && in_a_day(&s, 2.4f, 0) == 12);
    assert(in_a_day(&s, 1.0f, 0) == 288);

    hl_init(&s, 1);
    assert(hl_due(&s, 1.0f, 1000) == 1 && hl_sleep_seconds(&s, 1000) == 299);
    assert(hl_due(&s, 1.0f, 1298) == 0 && hl_due(&s, 1.0f, 1900) == 3);  /* early, then late */
    hl_sent(&s, 1);
    assert(s.sent == 4.0f && hl_wake_time(&s) == 2199);
    assert(hl_due(&s, 1.0f, 2807) == 0 && hl_wake_time(&s) == 3099);

    hl_seal(&s);
    for (byte = 0; byte < sizeof s; byte++) {
        kept = s;
        assert(hl_resume(&kept, 1) && !memcmp(&kept, &s, sizeof s));
        ((unsigned char *)&kept)[byte] ^= 4;
        assert(!hl_resume(&kept, 1) && !kept.is_open);
    }
    memcpy(&other, &s, sizeof s);
    assert(sizeof other == sizeof s && !other_resume(&other, 1));
    assert(other_readings(&other, 0.9f, 0) == 0 && OTHER_SLOT_SECONDS == 1800);
    return 0;
}
"""


def test_two_policies_in_one_program_and_their_calls(tmp_path):
    node = f"task=export node=lora_cell node.interval=2h {BARE} {BRIEF} out={tmp_path}".split()
    run_in_process(*node, "scheme=fixed_interval", "scheme.every=2h", "export.prefix=other").ok()
    settings = ["scheme.reserve=0.4", "scheme.when_full=5min", "scheme.low=0"]
    ended = run_in_process(*node, "scheme=reserve", *settings).ok()
    (folder := tmp_path / "export").joinpath("main.c").write_text(CALLS)
    shell(folder, "gcc", "-std=c99", *STRICT, "main.c", "policy.c", "other_policy.c", "-lm")
    shell(folder, "./a.out")

    sentence = re.search(r"This firmware meets your target with each fault.*", ended.out)[0]
    readme = (folder / "README.md").read_text()
    assert sentence in readme and "A cell needs a fuel gauge" in readme
    assert [row["fault"] for row in rows(tmp_path, "board.csv")] == list(board.FAULTS)
    (row,) = rows(tmp_path, "export.csv")
    for name in board.SERVICE:
        assert float(row[name]) == pytest.approx(float(rows(tmp_path)[0][name]), rel=1e-3)
        assert float(row[name]) == pytest.approx(float(row[f"python_{name}"]), rel=1e-3)
    run_in_process("task=export", "scheme=greedy", "seeds=1", f"out={tmp_path}").ok()
    assert not (tmp_path / "board.csv").exists()


WORSE = [
    board.Fault(Flaws(noise=0.03, step=1 / 255)),
    board.Fault(Flaws(charge_step=0.25)),
    board.Fault(Flaws(bias=0.15, noise=0.01, clock=0.05, loses_state=True), storage=0.6),
]


@pytest.mark.parametrize("scheme", ["reserve", "dp_learn_light"])
def test_a_cell_keeps_its_service_under_every_fault(tmp_path, scheme):
    keys = f"node=lora_cell node.slot=30min node.panel=4mW scheme={scheme} {YEAR}"
    subject, files, result = exported(tmp_path, keys)
    checked = check(subject, files, result)
    assert min(row["on_time_pct"] for row in checked.faults) >= 99
    library = checking._on_host(tmp_path, files, "hl")
    for fault in WORSE:
        assert board.played(subject, library, 0, fault)["on_time_pct"] >= 99, fault
    if scheme == "dp_learn_light":
        assert "that of its log: local standard time." in " ".join(
            files["export.ino"].split()
        ).replace(" //", "")


def test_each_fault_is_really_played(tmp_path):
    """Thresholds read the gauge closely, and this node browns out each night."""
    node = "node=lora_supercap node.storage=0.22F node.panel=2mW node.on_time=50 node.silence=9d"
    node += f" {BARE}"
    timer = "scheme=thresholds scheme.every=4min scheme.levels=[0.75,0.35] scheme.slowest=19min"
    checked = check(*exported(tmp_path, f"{node} {timer} {BRIEF}"))
    ideal = checked.rows[0]["readings_per_day"]
    ratios = [row["readings_per_day"] / ideal for row in checked.faults]
    noise, steps, high, small, slow, fast, lost, tenth = ratios
    assert steps < 1 < high and small < 0.99 and 0.97 < slow < fast < 1.03 and fast != 1
    assert noise != 1 != lost and tenth == pytest.approx(1, abs=0.01)


def test_firmware_that_decays_is_not_written(tmp_path):
    keys = f"task=export node=lora_supercap scheme=rca_rl {YEAR} out={tmp_path}"
    ended = run_in_process(*keys.split())
    assert ended.code and "in its tenth year" in ended.err and "Export scheme=reserve" in ended.err
    assert not (tmp_path / "export").exists()


def test_firmware_that_sends_less_than_its_python_is_not_written(tmp_path):
    keys = f"node=lora_supercap scheme=fixed_interval scheme.every=10min {BRIEF}"
    subject, files, result = exported(tmp_path, keys)
    wrong = files["policy.c"].replace("(uint32_t)s->sent;", "(uint32_t)(0.8f * s->sent + 0.3f);")
    with pytest.raises(board.CheckError, match="points more than its Python"):
        check(subject, files | {"policy.c": wrong}, result)


@pytest.mark.parametrize("scheme", ["fixed_interval", "reserve"])
def test_a_slow_clock_costs_service_only_if_the_timer_does_not_allow_for_it(tmp_path, scheme):
    def on_time(error, every):
        keys = (
            f"node=lora_cell node.clock_error={error} scheme={scheme} scheme.every={every} {YEAR}"
        )
        keys += " scheme.reserve=1 scheme.low=0" * (scheme == "reserve")
        subject, files, result = exported(tmp_path, keys)
        slow = check(subject, files, result).faults[4]
        assert slow["fault"] == "a clock 2% slow"
        sketch, *_, wakes = sketch_service(tmp_path, subject, "-DAS_EXPORTED", "-DSLOW=1.02")
        assert wakes == pytest.approx(48 if scheme == "fixed_interval" else 190, rel=0.03)
        return slow["on_time_pct"], sketch

    assert on_time(0, "30min") == pytest.approx([100 / 1.02] * 2, abs=0.05)
    assert on_time(0.02, "29.4min") == (100, 100)


def test_the_sketch_assumes_no_converter_and_never_waits_for_a_host(tmp_path):
    sketch = exported(tmp_path, f"node=lora_supercap scheme=reserve {BRIEF}")[1]["export.ino"]
    assert "analogReadMilliVolts" in sketch and "flush" not in sketch


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("scheme=offline arrival=solar", "has no policy"),
        ("scheme=td3 export.start=fresh", "cannot learn"),
        ("scheme=td3 export.bytes=8", "export.bytes=8 is too few"),
        ("scheme=rca_rl export.prefix=2x", "export.prefix=2x"),
        ("node=ble_indoor node.slot=1.5s arrival=solar scheme=greedy", "node.slot"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_it_runs(tmp_path, keys, message):
    ended = run_in_process("task=export", *keys.split(), f"out={tmp_path}/out")
    assert ended.code == 2 and message in ended.err and not (tmp_path / "out").exists()


@needs("avr-gcc")
@pytest.mark.skipif(not ARDUINO.exists(), reason="arduino-core-avr is not installed")
@pytest.mark.parametrize(
    ("scheme", "chip", "variant"),
    [("reserve", "328p", "standard"), ("dp_learn_light", "2560", "mega")],
)
def test_the_sketch_links_for_an_arduino_in_the_stated_ram(tmp_path, scheme, chip, variant):
    _, files, _ = exported(tmp_path, f"node=lora_supercap scheme={scheme} {BRIEF}")
    stated, core = checking._on_host(tmp_path, files, "hl").state_bytes, ARDUINO / "cores/arduino"
    flags = [f"-mmcu=atmega{chip}", "-Os", "-DF_CPU=16000000L", "-DARDUINO=10819", f"-I{core}"]
    flags += [f"-I{ARDUINO / 'variants' / variant}", "-ffunction-sections", "-fdata-sections"]
    in_c = ["policy.c", "selftest.c", core / "wiring.c", core / "hooks.c"]
    in_cpp = [
        core / f"{name}.cpp"
        for name in ("main", "abi", "Print", "HardwareSerial", "HardwareSerial0")
    ]
    shell(tmp_path, "avr-gcc", *flags, "-std=gnu11", "-c", *in_c)
    sketch = ["-include", "Arduino.h", "-x", "c++", "export.ino"]
    shell(tmp_path, "avr-g++", *flags, "-std=gnu++11", "-fno-exceptions", "-c", *in_cpp, *sketch)
    shell(tmp_path, "avr-gcc", *flags, "-Wl,--gc-sections", *tmp_path.glob("*.o"), "-lm")

    def sizes(program):
        lines = [line.split() for line in shell(tmp_path, "avr-size", "-A", program).splitlines()]
        return {line[0]: int(line[1]) for line in lines if line and line[0].startswith(".")}

    assert sizes("a.out")[".noinit"] == stated
    in_ram = [
        name
        for name, size in sizes("policy.o").items()
        if re.match(r"\.(ro)?data|\.bss", name) and size
    ]
    assert not in_ram


def test_the_c_pays_for_its_wakes_and_names_the_reports_reference(tmp_path, monkeypatch):
    monkeypatch.setattr(ceiling, "MOST_SLOTS", 10**6)
    keys = f"node=lora_supercap scheme=dp_learn_light node.slot=3h node.interval=3h {YEAR}"
    subject, files, result = exported(tmp_path, keys)
    (job,) = plan(*keys.split())
    load = float(re.search(r"#define BASE_LOAD ([\d.]+)", files["policy.c"])[1])
    parts = subject.node.parts()
    assert load - job.scenario.battery.base_load == pytest.approx(
        parts.wake / parts.reading, rel=0.001
    )
    assert {row["reference"] for row in check(subject, files, result).rows} == {"the ceiling"}
