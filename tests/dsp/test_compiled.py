import numpy as np
import pytest

from pmutool.dsp.compiled import Kernel


def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


@pytest.mark.parametrize("ending", [".nbi", ".nbc"], ids=["index", "code"])
@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_a_damaged_cache_is_rebuilt(ending, kept_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    values = np.arange(5.0)
    assert Kernel(total).compiled(values) == 10
    (path,) = tmp_path.rglob(f"*{ending}")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert Kernel(total).compiled(values) == 10
    assert path.stat().st_size > 200


def test_a_cache_that_cannot_be_rewritten_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    Kernel(total).compiled(np.arange(5.0))
    (path,) = tmp_path.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert Kernel(total).compiled(np.arange(5.0)) == 10
