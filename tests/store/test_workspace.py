import numpy as np

from harvestlab.simulation.runs import Entry
from harvestlab.sweep.own_code.inputs import current_digest
from harvestlab.sweep.store import workspace as module
from harvestlab.sweep.store.versions import Versions
from harvestlab.sweep.store.workspace import Parcel, Workspace


def test_an_entry_is_recalled_once_it_exists_and_while_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "RECALLED_BYTES", 12_000)
    workspace = Workspace(tmp_path)
    assert workspace.recall("first") is None
    for key in ("first", "second"):
        workspace.put(key, Entry({}, {"values": np.arange(1000.0), "state": np.ones(1)}))
    first = workspace.recall("first")
    assert workspace.recall("first") is first and list(first.arrays) == ["values"]
    workspace.recall("second")
    assert workspace.recall("first") is not first


def test_a_file_that_changed_while_it_was_in_use_begins_a_new_version(tmp_path):
    (workspace := Workspace(tmp_path)).create()
    versions, path = Versions(workspace), tmp_path / "weights.txt"
    first = versions.current("scope", fresh=False)
    for content, number in [("old", 1), ("new!", 2)]:  # as two units read it
        path.write_text(content)
        versions.note(first, {str(path): current_digest(str(path))})
        assert versions.current("scope", fresh=False).number == number


def test_a_parcel_is_recalled_as_it_would_be_read(tmp_path):
    arrays = {"curves": np.arange(12.0).reshape(3, 4)[:, ::2], "state": np.ones(3)}
    workspace = Workspace(tmp_path)
    workspace.put_parcel("ab", Parcel.of("ab", Entry({"bracket": (1, 2.5)}, arrays)))
    np.testing.assert_equal(workspace.recall("ab"), Workspace(tmp_path).recall("ab"))
    assert set(workspace.get("ab").arrays) == {"curves", "state"}
