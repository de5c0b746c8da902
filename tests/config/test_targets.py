"""Classes by name: shipped ones and a user's own."""

import pytest

import harvestlab as hl
from harvestlab.config.building.names import name_of
from harvestlab.config.building.targets import Target
from planning import plan
from running import FIXTURES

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


FIRST_RELEASE = (FIXTURES / "targets_v1.txt").read_text().split()


@pytest.mark.parametrize("path", FIRST_RELEASE)
def test_every_target_of_the_first_release_still_builds(path):
    name = path.rpartition(".")[2]
    target = Target.of("scheme", {"_target_": path}, [])
    assert type(target.build()).__name__ == name
    assert target.path == name_of(target.build()) == f"harvestlab.{name}"


def test_an_old_target_and_the_stable_name_are_one_job(tmp_path):
    (tmp_path / "scheme").mkdir()
    (tmp_path / "scheme" / "old.yaml").write_text("_target_: harvestlab.schemes.deep.settings.Td3")
    old, new = plan("scheme=old,td3", folders=[tmp_path])
    assert old.record.units == new.record.units
