"""Finding the user's program, and reading what it says."""

import json
import os
import sys

import pytest

from station.handoff import program
from station.handoff.program import Program

pytestmark = pytest.mark.system
needs_windows = pytest.mark.skipif(os.name != "nt", reason="needs cmd.exe")


def failure(folder, *command):
    return Program(command, folder, 60).run(b"{}\n", lambda: None)


def test_the_reason_is_not_lost_behind_buffered_output(tmp_path):
    code = "import os; os.write(2, b'no paper\\n'); os.write(1, b'printing\\n'); os._exit(1)"
    assert failure(tmp_path, sys.executable, "-Sc", code).endswith('saying "no paper"')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp850", "cp1252"])
def test_a_message_is_read_in_any_of_windows_encodings(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(program, "_CODE_PAGES", ("cp850", "cp1252"))
    said = "Drucker\r\nTür geöffnet\r\n".encode(encoding)
    code = f"import sys; sys.stdout.buffer.write({said}); sys.exit(1)"
    assert failure(tmp_path, sys.executable, "-Sc", code).endswith('saying "Tür geöffnet"')


def test_a_python_scripts_message_keeps_what_the_code_page_lacks(tmp_path):
    code = "raise SystemExit('50 \\u03a9')"
    assert failure(tmp_path, sys.executable, "-Sc", code).endswith('saying "50 Ω"')


@needs_windows
@pytest.mark.parametrize("name", ["printit", "printit.bat", "./printit"])
def test_a_batch_file_is_found_and_its_arguments_stay_text(tmp_path, name):
    (folder := tmp_path / "R&D (2)").mkdir()
    (folder / "show.py").write_text("import json, sys; sys.exit(json.dumps(sys.argv[1:]))")
    (folder / "printit.bat").write_text(f'@"{sys.executable}" -S show.py %*\n')
    # A % is not among them, since Wine's cmd.exe, unlike Windows's, expands a value again.
    words = ["-n", "A&B", "two words", "", "a>b|c", "(x=1)", "!OS!"]
    assert failure(folder, name, *words).endswith(f'saying "{json.dumps(words)}"')
