"""What tests of several packages need."""

import os
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's accounts, files or jobs")
needs_pty = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def unavailable(reason):
    """Skip on a user's machine, but fail in CI, where every test must run."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_file(relative):
    """Return a public test file, which is kept beside the checkout and not in it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        unavailable(f"needs the public test file ../shared/{relative}")
    return path


def program(name):
    return shutil.which(name) or unavailable(f"needs {name} on the PATH")


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)
