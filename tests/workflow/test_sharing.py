import pytest

import lsmor
from lsmor.workflow.sweep.sharing import Claims, Share, array_share


def test_shares_are_even_and_mix_the_grid():
    for tasks in range(1, 8):
        shares = [[i for i in range(24) if Share(t, tasks).holds(i)] for t in range(tasks)]
        assert sorted(index for share in shares for index in share) == list(range(24))
        assert max(map(len, shares)) - min(map(len, shares)) <= 1
        assert tasks == 1 or all(len({index % tasks for index in share}) > 1 for share in shares)


def test_slurms_variables_give_the_share(monkeypatch):
    for name, value in {"ID": 5, "MIN": 1, "MAX": 7, "STEP": 2, "COUNT": 4}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert array_share(None, None) == Share(2, 4) and array_share(None, 1) == Share(0, 1)
    monkeypatch.setenv("SLURM_ARRAY_TASK_MAX", "9")
    with pytest.raises(lsmor.InputError, match="evenly spaced"):
        array_share(None, None)


def test_a_case_is_claimed_once_and_none_after_a_failure(tmp_path):
    one, other = (Claims(tmp_path / "claims", 9, contested=True) for _ in range(2))
    assert [one.take(), other.take(), other.take(), one.take()] == [0, 1, 2, 3]
    one.close()
    assert other.take() is None
