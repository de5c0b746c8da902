"""Classes by name: shipped ones and a user's own."""

import re

import pytest

import harvestlab as hl
from harvestlab.sweep.own_code.targets import Target
from planning import plan
from running import ROOT

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Mine(:", "SyntaxError.*line 1"),
        ("import nothing_like_this", "nothing_like_this.*mine_.*line 1"),
        ("class Mine: pass", "act method"),
        ("class Mine:\n sees = ['future']\n def act(self, obs): return 0", "sees names"),
        ("class Other: pass", "no attribute 'Mine'"),
    ],
)
def test_a_broken_scheme_of_ones_own_is_named(tmp_path, source, message):
    module = f"mine_{len(source)}"
    (tmp_path / "scheme").mkdir()
    (tmp_path / "scheme" / "mine.yaml").write_text(f"_target_: {module}.Mine")
    (tmp_path / f"{module}.py").write_text(source)
    with pytest.raises(hl.HarvestlabError, match=message):
        plan("scheme=mine", folders=[tmp_path])


def test_every_shipped_target_is_a_public_name():
    texts = "".join(path.read_text() for path in (ROOT / "conf").rglob("*.yaml"))
    names = set(re.findall(r"_target_: harvestlab\.(\S+)", texts))
    assert len(names) > 50 and all(getattr(hl, name).__name__ == name for name in names)


@pytest.mark.parametrize("path", ["harvestlab.load_policy", "harvestlab.model.arrivals.Uniform"])
def test_only_public_classes_are_targets(path):
    with pytest.raises(hl.HarvestlabError, match="is no class"):
        Target.of("arrival", {"_target_": path}, [])
