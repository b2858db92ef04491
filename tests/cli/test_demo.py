"""`station demo`, as a newcomer first runs it."""

import io
import re

import pytest

from tests.workspace import station


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.slow
def test_it_learns_behind_a_bar_and_finds_the_three_faulty_boards(tmp_path, monkeypatch):
    monkeypatch.setattr(io, "StringIO", Screen)
    first = station("demo", cwd=tmp_path)
    assert "GOOD-17" not in first.out
    assert f"\r[{'#' * 17}{' ' * 13}] 17 of 30 good boards" in first.err
    again = station("demo", cwd=tmp_path)
    assert "An earlier demo has done that." in again.out
    for outcome in (first, again):
        assert outcome.status == 0
        assert re.findall(r"FAIL\S*  (SN-\d+)", outcome.out) == ["SN-1002", "SN-1004", "SN-1006"]
        assert len(re.findall(r"PASS\S*  SN-", outcome.out)) == 4
