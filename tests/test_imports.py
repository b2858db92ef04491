"""The import rules that `lint-imports` cannot state."""

import ast
import subprocess
import sys

from tests.support import ROOT


def test_analysis_imports_only_numpy_and_scipy():
    imported = set()
    for file in (ROOT / "station/analysis").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    # These two of the station's hold only words, and import no library.
    ours = ("station.analysis", "station.doubts", "station.text")
    outside = {name.split(".")[0] for name in imported if not name.startswith(ours)}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy"}


def test_help_loads_no_heavy_library():
    code = "import sys, station.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "sqlalchemy", "pydantic", "matplotlib", "pyvisa"} & set(loaded)
