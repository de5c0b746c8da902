"""A secret reaches the scheme, and no file."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.redaction import masked, masked_word
from running import every_byte, mlflow_runs, opened_pack, own_scheme, rows, run_in_process

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
SOURCE = """
    import os

    class Mine:
        def __init__(self, api_key, password, login, address, share, secret_bits, wandb_api_key):
            self.known = api_key, password, login["Token"], os.environ["MINE_SECRET"]
            self.share = share * len("".join(self.known)) / 100

        def act(self, obs):
            if self.share > 0.5:
                raise ValueError(f"refused {self.known}")
            return self.share * obs.battery
"""
SETTINGS = """
api_key: yaml-Zq81xT  # was yaml-older-Kw2
password: null
login: {user: me, Token: none}
address: 'localhost/${.api_key}'
share: 0.3
secret_bits: 128
wandb_api_key: null
search: {share: [0.2, 0.9]}
"""
TYPED = ["scheme.password='pW7#x'", "scheme.login={Token:nested-Hh40}"]
SECRETS = ["yaml-Zq81xT", "pW7#x", "nested-Hh40", "variable-9Lm3", "yaml-older-Kw2"]
SHARE = 0.3 * len("".join(SECRETS[:4])) / 100


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setenv("MINE_SECRET", SECRETS[3])
    return [*own_scheme(tmp_path / "mine", SOURCE, SETTINGS), *TYPED]


def assert_nowhere(folder, *texts):
    everything = every_byte(folder) + "".join(texts).encode()
    assert [secret for secret in SECRETS if secret.encode() in everything] == []


def test_no_task_writes_or_prints_a_secret(command, tmp_path, monkeypatch):
    out = tmp_path / "mine" / "out"
    ended = [
        run_in_process(*command, "--cfg", "job").ok(),
        run_in_process(*command, "scheme.share=2"),
        run_in_process(*command, "tuned=true"),
        run_in_process(*command, "task=tune", "tune.seeds=1", "scheme.search.share=[0.2,2]"),
        run_in_process(*command, "task=export").ok(),
        run_in_process(*command, "-m", "nsnr_db=0,10").ok(),
        run_in_process(
            "task=figure", "figure.x=nsnr_db", TYPED[0], "scheme.share=0.3", f"out={out}"
        ),
        run_in_process("task=pack", f"out={out}").ok(),
    ]
    assert "refused ('***', '***', '***', '***')" in ended[1].err
    assert_nowhere(out, *(text for each in ended for text in each[1:]))
    params = mlflow_runs(out)[0].data.params
    assert (params["scheme.secret_bits"], params["scheme.wandb_api_key"]) == ("128", "null")
    protocol = hl.Online(train_steps=600, score_steps=200)
    same = hl.evaluate(hl.scheme("fixed_fraction", p=SHARE), hl.Scenario(), protocol, seeds=2)
    assert float(rows(out)[1]["throughput"]) == pytest.approx(same.throughput)

    *_, run = opened_pack(out, reader := tmp_path / "reader")
    readme = (reader / "README.md").read_text()
    assert all(f"    {name}\n" in readme for name in ("scheme.api_key", "MINE_SECRET"))
    monkeypatch.chdir(reader)
    ended = run_in_process(*run)
    assert (ended.code, "value: scheme.api_key" in ended.err) == (2, True)
    given = [word for word in run if "???" not in word]
    run_in_process(*given, *TYPED, f"scheme.api_key={SECRETS[0]}", "fresh=true").ok()
    assert [row["throughput"] for row in rows(reader)] == [row["throughput"] for row in rows(out)]


def test_a_policy_gets_its_secrets_from_its_file_and_its_caller(command, tmp_path):
    run_in_process(*command).ok()
    where = {"out": tmp_path / "mine" / "out", "config_dir": tmp_path / "mine"}
    with pytest.raises(hl.HarvestlabError, match="pass its value as scheme__password"):
        hl.load_policy(**where)
    policy = hl.load_policy(**where, scheme__password=SECRETS[1], scheme__login__Token=SECRETS[2])
    assert policy(10, 1) == pytest.approx(10 * SHARE)


def test_jobs_that_differ_only_in_a_secret_stay_apart(command, tmp_path):
    run_in_process(*command, "-m", "scheme.api_key=a,abcdef").ok()
    first, second = rows(out := tmp_path / "mine" / "out")
    assert first["scheme.api_key"] != second["scheme.api_key"]
    assert first["throughput"] != second["throughput"]
    run_in_process("task=report", "scheme.api_key=abcdef", f"out={out}").ok()
    assert [row["throughput"] for row in rows(out)] == [second["throughput"]]
    ended = run_in_process(*command, "task=tune", "+scheme.search.api_key=[a,b]")
    assert (ended.code, "a secret cannot be searched" in ended.err) == (2, True)


def test_the_secrets_in_an_older_record_go_no_further(command, tmp_path):
    run_in_process(*command).ok()
    (path,) = (out := tmp_path / "mine" / "out").glob("commands/*/command.json")
    record = json.loads(path.read_text())
    del record["sources"]
    record["line"] = "harvestlab --config-dir mine scheme=mine scheme.password=pW7#x"
    record["jobs"][0]["params"] |= {"scheme.api_key": SECRETS[0], "scheme.password": SECRETS[1]}
    path.write_text(json.dumps(record | {"format": 4}))
    (out / "mlflow.db").unlink()
    run_in_process("task=report", f"out={out}").ok()
    assert "run it again to have its code packed" in run_in_process("task=pack", f"out={out}").err
    path.unlink()
    assert_nowhere(out)


@given(
    st.sampled_from(["api_key", "KEY", "accessToken", "client-secret", "password"]),
    st.from_regex(r"[a-d]{3}[\w#,:}{ ]{0,9}Zq", fullmatch=True),
)
def test_any_text_under_such_a_name_is_masked(name, secret):
    words = [
        f"scheme.{name}={secret}",
        f"+reward.a={{b:1,{name}:'{secret}',c:{{{name}:['{secret}']}}}}",
    ]
    assert not any("Zq" in masked_word(word) for word in words)
    assert "Zq" not in json.dumps(masked({"a": [{name: [secret]}], name: secret}))


@pytest.mark.parametrize(
    "word",
    [
        *("scheme.secret_bits=128", "scheme.api_key=null", "scheme.key=7", "scheme=monkey"),
        *("scheme.token=${oc.env:TOKEN}", "figure.labels.monkey=Mine", "scheme.a={key:1,b:c}"),
    ],
)
def test_what_is_no_secret_stays(word):
    assert masked_word(word) == word
