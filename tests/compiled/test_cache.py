import sys

import numba

from harvestlab.compiled import jit
from running import Process, in_namespace


def test_a_full_compile_cache_costs_only_time(tmp_path):
    code = "from harvestlab.model.battery import whole_part; print(int(whole_part(13.5)))"
    before = in_namespace(f"mount -t tmpfs -o size=4k none {tmp_path}")
    command = [*before, sys.executable, "-c", code]
    assert Process(command, {"HARVESTLAB_CACHE_DIR": str(tmp_path)}).wait().ok().out == "13\n"


def test_another_numba_has_another_folder(monkeypatch):
    ours = jit._cache_folder.__wrapped__()
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert jit._cache_folder.__wrapped__() != ours


def test_a_damaged_index_is_repaired(tmp_path):
    code = (
        "from harvestlab.model.battery import whole_part as f; f(13.5);"
        "print(sum(f.stats.cache_hits.values()))"
    )

    def hits():
        process = Process([sys.executable, "-c", code], {"HARVESTLAB_CACHE_DIR": str(tmp_path)})
        return int(process.wait().ok().out)

    hits()
    (index,) = tmp_path.rglob("*whole_part*.nbi")
    index.write_bytes(b"")
    assert [hits(), hits()] == [0, 1]
