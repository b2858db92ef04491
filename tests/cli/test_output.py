import json
import math

import numpy as np

from station.cli.output import show_json, show_table


def test_a_table_keeps_its_cells_whole_and_aligns_wide_characters(capsys):
    long = "[bold]:smile: " + "x" * 300
    show_table(("lot", "note"), [("批次七", long), ("L7", "-")])
    assert capsys.readouterr().out.splitlines() == ["lot     note", f"批次七  {long}", "L7      -"]


def test_json_has_lists_for_arrays_and_null_for_what_is_not_finite(capsys):
    show_json({"a": np.array([1.5, np.nan]), "b": (math.inf, np.int64(2)), "c": "NaN"})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [None, 2], "c": "NaN"}
