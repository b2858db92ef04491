"""The examples of docs/extending.md, installed as a package of their own."""

import re
import socketserver
import threading
import tomllib

import numpy as np
import pytest

from tests.support import ROOT, code_blocks
from tests.workspace import FIXTURE, LIMITS, RUN, SEQUENCE, failures, json_lines, values

pytestmark = pytest.mark.system

PAGE = ROOT / "docs/extending.md"


class AcmeFirmware(socketserver.StreamRequestHandler):
    """Channel k reads 800 and 800 + k in turn."""

    def handle(self):
        for word, number in map(bytes.split, self.rfile):
            if word == b"GAIN":
                self.wfile.write(b"ACME at gain %s\n" % number)
            else:
                codes = 800 + np.outer(np.arange(int(number)) % 2, np.arange(8))
                self.wfile.write(codes.astype("<i2").tobytes())


@pytest.fixture
def installed(workspace):
    """`python -m` finds packages in the folder that it starts in."""
    (pyproject,) = code_blocks(PAGE, "toml")
    workspace.write("acme_station.py", "\n".join(code_blocks(PAGE, "python")))
    (workspace.folder / "acme-1.dist-info").mkdir()
    workspace.write("acme-1.dist-info/METADATA", "Name: acme\nVersion: 1\n")
    workspace.write(
        "acme-1.dist-info/entry_points.txt",
        "".join(
            f"[{group}]\n{name} = {target}\n"
            for group, entries in tomllib.loads(pyproject)["project"]["entry-points"].items()
            for name, target in entries.items()
        ),
    )
    steps = '[[steps]]\ntest = "ripple"\nlevel_v = 1.0\n'
    workspace.write(SEQUENCE, f'limits = "../{LIMITS}"\n{steps}')
    workspace.write(LIMITS, "[ripple]\nripple_lsb = { high = 6 }\n")


def test_another_packages_driver_and_step_test_a_board(workspace, outside_bench, installed):
    with socketserver.TCPServer(("127.0.0.1", 0), AcmeFirmware) as board:
        threading.Thread(target=board.handle_request, daemon=True).start()
        daq = f"address = 'socket://127.0.0.1:{board.server_address[1]}'\ndriver = 'acme'\n"
        fixture = re.sub(r"(?<=\[daq\]\n).*", daq, workspace.read(FIXTURE))
        workspace.write(FIXTURE, fixture + "options = { gain = 2 }\n")
        out, err = workspace.start(*RUN, "--serial", "A", "--json").communicate()
    (run,) = json_lines(out)
    assert values(run, "ripple", "ripple_lsb") == list(range(8)), err
    assert failures(run) == {("ripple", "ch7", "ripple_lsb")}
    assert run["instruments"]["board"] == "ACME at gain 2"


def test_a_broken_package_is_named_before_any_board(workspace, installed):
    workspace.write("acme_station.py", "import absent")
    process = workspace.start(*RUN, "--serial", "A")
    assert "'ripple' cannot be loaded" in process.communicate()[1]
    assert process.returncode == 2
