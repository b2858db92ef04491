import re

import pytest

from tests.workspace import FIXTURE, Workspace


@pytest.fixture
def small(tmp_path):
    """Two channels of the reference board, which a few seconds learn."""
    workspace = Workspace(tmp_path)
    fixture = workspace.read(FIXTURE).replace("channels = 8 ", "channels = 2 ")
    fixture = re.sub(r"\[switches.relays.*(?=\[virtual\])|BAD-.*", "", fixture, flags=re.S)
    workspace.write(FIXTURE, fixture)
    return workspace
