"""The learners' C: in closed loop, under sanitizers, for ten years, and on small cores."""

import re

import pytest
import unicorn
from exporting import STRICT, check, exported, needs, shell

from harvestlab.compiled.records import pack
from harvestlab.extensions.export import checking, emulation
from harvestlab.extensions.export.board import CheckError
from harvestlab.extensions.export.emulation import SHIM
from harvestlab.extensions.export.harness import ACT, INIT, LEARN
from nodes import BARE
from running import FIXTURES, ROOT, run_in_process

SHORT = "seeds=2 protocol.train_steps=3000 protocol.score_steps=2000"
SUN = "arrival=sunlight protocol=continual protocol.steps=3000 seeds=1"
NODE = "arrival=sunlight protocol.steps=2000 seeds=1 node.slot=30min node=lora_supercap"
SMALL_NODE = f"{NODE} {BARE} node.margin=0 node.storage=0.47F node.panel=1mW"  # it browns out
JOBS = {  # the keys, the start, the most RAM, and the counter in its state
    "rca_rl": (f"scheme=rca_rl nmcr=0.1 {SHORT}", "trained", 512, "t"),
    "rca_ola_a": (f"scheme=rca_ola_a nmcr=0.1 {SHORT}", "fresh", 64, "t"),
    "steady": (f"scheme=dp_learn_light nmcr=0.1 {SHORT}", "fresh", 512, "planner.t"),
    "daily": (f"scheme=dp_learn_light {SMALL_NODE}", "trained", 6000, "planner.t"),
    "reserve": (f"scheme=reserve scheme.low=0.1 {SMALL_NODE}", "fresh", 64, None),
    "thresholds": (f"scheme=thresholds scheme.every=7min {SMALL_NODE}", "fresh", 64, None),
}
VARIANTS = [
    f"scheme=rca_rl scheme.epsilon=0.05 scheme.batch_size=3 scheme.replay_size=7 {SHORT}",
    f"scheme=rca_rl scheme.optimizer=sgd nsnr_db=-10 env=limited nmcr=0.02 {SHORT}",
    f"scheme=rca_rl {SMALL_NODE}",
    f"scheme=dp_learn_light battery=6h {SUN}",
    f"scheme=dp_learn_light reward=packet nsnr_db=0 nmcr=0.1 env.base_load=0.3 {SHORT}",
    f"scheme=dp_learn_light reward=modes nsnr_db=0 nmcr=0.1 env.leakage=0.01 {SHORT}",
    f"scheme=dp_learn_light env.wake_cost=1 nsnr_db=0 nmcr=0.1 {SHORT}",
    f"scheme=dp_learn_light env.gain_known=false {SHORT}",
    f"scheme=fixed_interval scheme.every=45min {NODE} node.storage=9J",
]
pytestmark = needs("gcc", "g++")


@pytest.fixture
def on_host(monkeypatch):
    monkeypatch.setattr(emulation, "can_emulate", lambda: False)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name in JOBS}
    return {name: (folder, exported(folder, *JOBS[name][:2])) for name, folder in folders.items()}


@pytest.mark.parametrize("name", JOBS)
def test_it_matches_python_and_runs_on_both_cores(exports, name, monkeypatch):
    subject, files, result = exports[name][1]
    few = checking._exchanges(subject)[:12]
    monkeypatch.setattr(checking, "_exchanges", lambda _: few)
    checked = check(subject, files, result)
    m0, m4 = checked.rows
    assert m0["loss_pct"] == pytest.approx(m0["python_loss_pct"], abs=0.02)
    assert (
        not [text for text in checked.warnings if "Python" in text]
        and m0["ram_bytes"] <= JOBS[name][2]
    )
    assert m0["worst_instructions"] >= m0["instructions"] > 5 * m4["instructions"] > 500
    assert 16_000 > m0["flash_bytes"] > m4["flash_bytes"] > 500 and 32 < m4["stack_bytes"] < 512


@pytest.mark.parametrize("keys", VARIANTS)
@pytest.mark.usefixtures("on_host")
def test_other_settings_and_worlds(tmp_path, keys):
    subject, files, result = exported(tmp_path, keys, "fresh")
    (row,) = check(subject, files, result).rows
    assert row["loss_pct"] == pytest.approx(row["python_loss_pct"], abs=0.1)
    shell(tmp_path, "gcc", "-std=c99", *STRICT, "-c", "policy.c", "selftest.c")
    if "protocol.steps" in keys and "rca_rl" not in keys:  # then Python's twin repeats the job
        assert row["python_loss_pct"] == pytest.approx(result.score.loss_pct)


@pytest.mark.parametrize(
    "keys",
    [
        "reward.shape=linear",
        "reward.shape=piecewise_linear env.max_discharge=0.6",
        "reward.shape=falling env.wake_cost=0.3",
        "reward.shape=whole_energy arrival=quanta nmcr=0.025 nsnr_db=-10",
    ],
)
@pytest.mark.usefixtures("on_host")
def test_the_light_scheme_follows_a_users_reward_in_c(tmp_path, keys):
    keys += "" if "nmcr" in keys else " nmcr=0.1 nsnr_db=0"
    keys = f"scheme=dp_learn_light reward=shaped {keys} {SHORT}"
    (row,) = check(*exported(tmp_path, keys, "fresh", [ROOT / "tests" / "crossing" / "own"])).rows
    assert row["loss_pct"] == pytest.approx(row["python_loss_pct"], abs=0.1) and row["loss_pct"] < 2
    shell(tmp_path, "gcc", "-std=c99", *STRICT, "-Wdouble-promotion", "-Wshadow", "-c", "policy.c")


def test_the_firmware_is_called_once_a_slot_whatever_the_interval(tmp_path):
    keys = "node=lora_supercap arrival=sunlight node.slot=2h node.interval=5h protocol.steps=300"
    _, files, _ = exported(tmp_path, f"{keys} scheme=fixed_interval scheme.every=3h seeds=1")
    assert re.search(r"#define HL_SLOT_SECONDS +\(?7200\D", files["policy.h"])


ARDUINO = """
#include <math.h>
#include <stdint.h>
void delay(unsigned long);
unsigned long millis();
#define F(text) text
extern struct Port { void begin(long), flush(), println(double), println(const char *); } Serial;
"""


@pytest.mark.parametrize("name", JOBS)
def test_it_is_clean_c_and_passes_under_sanitizers(exports, name, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")
    folder, sanitize = exports[name][0], ["-fsanitize=address,undefined,float-cast-overflow"]
    flags = ["-std=c99", *STRICT, "-Wdouble-promotion", "-Wshadow", "-fno-sanitize-recover=all"]
    shell(folder, "gcc", *flags, *sanitize, "policy.c", "selftest.c", "-lm", "-o", "selftest")
    shell(folder, "./selftest")
    (folder / "Arduino.h").write_text(ARDUINO)
    in_cpp = ["g++", *STRICT, "-fsyntax-only", "-include", "Arduino.h", "-x", "c++"]
    shell(folder, *in_cpp, "export.ino", "policy.c")
    shell(folder, "gcc", "-O0", "-fno-pic", "-c", "policy.c")
    symbols = [line.split()[-2:] for line in shell(folder, "nm", "policy.o").splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdD"]
    used = {name for kind, name in symbols if kind == "U"}
    assert used <= {"expf", "logf", "sqrtf", "floorf", "memcpy", "memset", "__stack_chk_fail"}


@pytest.mark.parametrize("name", JOBS)
def test_ten_years_leave_it_as_good_as_it_was(exports, name):
    folder, counter = exports[name][0], JOBS[name][3]
    flags = ["-O2", "-I.", "-DSHARE=0.1f", *[f"-DCOUNTER={counter}"] * bool(counter)]
    shell(folder, "gcc", *flags, "policy.c", FIXTURES / "ten_years.c", "-lm", "-o", "ten")
    early, late = map(float, shell(folder, "./ten").split())
    assert 0 < 0.97 * early < late


ON_AVR = """
#include <avr/interrupt.h>
#include <avr/sleep.h>
int selftest(void);
int main(void) {
    const char *verdict = selftest() ? "failed\\n" : "passed\\n";
    UCSR0B = 1 << TXEN0;
    for (; *verdict; verdict++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *verdict;
    }
    cli();
    sleep_mode();
}
"""


@needs("avr-gcc", "simavr")
@pytest.mark.parametrize(
    ("name", "chip"),
    [("rca_rl", "328p"), ("rca_ola_a", "328p"), ("thresholds", "328p"), ("daily", "1284p")],
)
def test_it_is_right_where_int_has_16_bits(exports, name, chip):
    folder, chip = exports[name][0], f"atmega{chip}"
    compiler = ["avr-gcc", f"-mmcu={chip}", "-std=gnu99", "-Os"]
    (folder / "avr.c").write_text(ON_AVR)
    shell(folder, *compiler, "-std=c99", *STRICT, "-c", "policy.c")  # then its tables take RAM
    shell(
        folder,
        *compiler,
        "-Wall",
        "-Wextra",
        "-Werror",
        "-Dmain=selftest",
        "-c",
        "policy.c",
        "selftest.c",
    )
    shell(folder, *compiler, "avr.c", "policy.o", "selftest.o", "-lm", "-o", "avr.elf")
    assert "passed" in shell(folder, "simavr", "-m", chip, "-f", "16000000", "avr.elf")


@pytest.mark.parametrize("core", emulation.CORES)
def test_the_count_is_that_of_a_hook_on_every_instruction(exports, core):
    folder, (subject, _, _) = exports["rca_rl"]
    program, slot = emulation._program(folder, core, SHIM, "shim"), checking._exchanges(subject)[0]
    counted, hooked = (emulation.Core(program, core, 512) for _ in range(2))
    seen, place = [], emulation.RAM + emulation.STACK
    hooked.cpu.hook_add(unicorn.UC_HOOK_CODE, lambda *_: seen.append(1))
    for machine in (counted, hooked):
        machine.call(place, INIT)
        machine.cpu.mem_write(place, pack(slot).tobytes())
    seen.clear()
    hooked.call(place, ACT | LEARN)
    assert counted.count(place, ACT | LEARN) == len(seen) > 500
    assert counted.cpu.mem_read(place, 512) == hooked.cpu.mem_read(place, 512)


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("rca_rl", "- ETA3 * direction", "+ ETA3 * direction"),
        ("rca_rl", "x[1] >> 11", "x[1] >> 12"),
        ("rca_ola_a", "+ 0.043f,", "+ 0.43f,"),
        ("steady", "- 1.0f / gain", "- 0.5f / gain"),
        ("daily", "/ 3600.0f", "/ 7200.0f"),
        ("thresholds", "clamped(gauge, EMPTY_VOLTS", "clamped(0.9f * gauge, EMPTY_VOLTS"),
    ],
)
@pytest.mark.usefixtures("on_host")
def test_a_fault_in_the_c_is_found(exports, name, right, wrong):
    subject, files, result = exports[name][1]
    assert right in files["policy.c"]
    faulty = files | {"policy.c": files["policy.c"].replace(right, wrong)}
    try:
        found = check(subject, faulty, result).warnings[0]
    except CheckError as error:
        found = str(error)
    assert "self-test fails" in found or re.search("(than its|from) Python", found)


@pytest.mark.usefixtures("in_driver", "few_figures")
def test_ties_under_a_linear_reward_are_named_and_the_advice_works(tmp_path):
    keys = (
        "arrival=sunlight arrival.slots_per_day=8 arrival.levels=2 nmcr=0.1 nsnr_db=0 seeds=2 "
        "reward=shaped reward.shape=piecewise_linear env.gain_known=false env.max_charge=0.4 "
        "protocol=episodes protocol.train_steps=500 protocol.episodes=3 protocol.episode_steps=200"
    )
    words = ["--config-dir", ROOT / "tests" / "crossing" / "own", "task=export", *keys.split()]
    ended = run_in_process(*words, "scheme=dp_learn_light", f"out={tmp_path}")
    assert ended.code == 1 and "several spendings equally good" in ended.err
    assert not (tmp_path / "export").exists()
    run_in_process(*words, "scheme=dp_learn", f"out={tmp_path}").ok()
