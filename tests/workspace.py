"""A folder that `station init` wrote, and ways to use it as a person would."""

import io
import json
import os
import subprocess
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

import pytest

from station.cli import main
from tests import fork_server
from tests.console import InConsole
from tests.support import ROOT
from tests.wire import TIMEOUT_S

SEQUENCE = "sequences/production.toml"
LIMITS = "limits/production.toml"
FIXTURE = "fixtures/virtual.toml"
TRAY = "fixtures/tray"
RUN = ("run", SEQUENCE, "--fixture", FIXTURE)
CHECK = ("check", SEQUENCE, "--fixture", FIXTURE)

SINE_ONLY = """limits = "../limits/production.toml"
[[steps]]
test = "sine"
frequency_hz = 1000
amplitude_vpp = 4.72
samples = 1024
settle_s = 0.0
"""


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


def json_lines(text):
    return [json.loads(line, parse_constant=_refuse_constant) for line in text.splitlines()]


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json_lines(self.out)


def station(*arguments, cwd=".", stdin=""):
    """Run the command in this process, which saves a second of imports."""
    out, err = io.StringIO(), io.StringIO()
    with (
        chdir(cwd),
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.object(sys, "argv", ["station", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode()), "utf-8")),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert "Traceback" not in err.getvalue(), err.getvalue()
    return Outcome(int(ended.value.code or 0), out.getvalue(), err.getvalue())


def start(*arguments, **popen):
    """Start the command as a process of its own, which `send_signal` can stop as a user would."""
    return (InConsole if sys.platform == "win32" else fork_server.popen)(
        [sys.executable, "-m", "station", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        encoding="utf-8",
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | popen,
    )


@contextmanager
def at_a_terminal(*arguments, cwd):
    """Yield the command's process and its keyboard."""
    is_windows = sys.platform == "win32"
    theirs, ours = os.pipe() if is_windows else reversed(os.openpty())
    typed = {"typed": True} if is_windows else {}
    with (
        os.fdopen(ours, "wb", buffering=0) as keyboard,
        start(*arguments, cwd=cwd, stdin=theirs, **typed) as process,
    ):
        os.close(theirs)
        try:
            yield process, keyboard
        finally:
            process.kill()


class Workspace:
    def __init__(self, folder, board="reference"):
        self.folder = folder
        assert station("init", folder, "--board", board).status == 0
        self.edit(FIXTURE, "paced = true", "paced = false")

    def read(self, file):
        return (self.folder / file).read_text(encoding="utf-8")

    def write(self, file, text):
        (self.folder / file).write_text(text, encoding="utf-8")

    def edit(self, file, old, new):
        assert old in self.read(file)
        self.write(file, self.read(file).replace(old, new, 1))

    def quick(self):
        """Leave one short step, for tests that are not about measuring."""
        self.write(SEQUENCE, SINE_ONLY)
        self.write(LIMITS, "[sine]\nsinad_db = { low = 66.0 }\n")
        return self

    def steps(self, *tables, limits=""):
        """Write a sequence of these steps, each a dictionary, and its limits."""
        lines = (
            "[[steps]]\n"
            + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
            for table in tables
        )
        self.write(SEQUENCE, f'limits = "../{LIMITS}"\n' + "".join(lines))
        self.write(LIMITS, limits)
        return self

    def append(self, file, text):
        self.write(file, self.read(file) + text)

    def give_faults(self, faults_by_serial):
        lines = (
            f"{json.dumps(sn)} = {json.dumps(each)}\n" for sn, each in faults_by_serial.items()
        )
        self.write(FIXTURE, self.read(FIXTURE) + "".join(lines))

    def make_imperfect(self, **options):
        """Add these options to the fixture's `[virtual]` table."""
        lines = "".join(f"{key} = {value}\n" for key, value in options.items())
        self.edit(FIXTURE, "\n[virtual]\n", f"\n[virtual]\n{lines}")
        return self

    def put(self, serial, *faults, site=1):
        """Put a board in a site, where it stays whatever is scanned. "" empties the site."""
        if "\ntray = " not in self.read(FIXTURE):
            self.make_imperfect(tray='"tray"')
        (self.folder / TRAY).mkdir(exist_ok=True)
        self.write(f"{TRAY}/site{site}.txt", "\n".join([serial, *faults]))
        return self

    def paced(self):
        self.edit(FIXTURE, "paced = false", "paced = true")
        return self

    def add_meter(self):
        if "[instruments.dmm]" not in self.read(FIXTURE):
            self.edit(FIXTURE, "[generator]", '[instruments.dmm]\n[generator]\nmeter = "dmm"')
        return self

    def use_addresses(self, addresses):
        """Make the fixture a real one, for instruments that are already listening."""
        self.write(FIXTURE, self.read(FIXTURE).split("[virtual]")[0])
        self.edit(FIXTURE, "[generator]", f"[generator]\naddress = '{addresses['generator']}'")
        self.edit(
            FIXTURE, "[switches.relays]", f"[switches.relays]\naddress = '{addresses['switch']}'"
        )
        self.write(FIXTURE, self.read(FIXTURE) + f"[daq]\naddress = '{addresses['daq']}'\n")

    def use_taps(self, taps):
        self.use_addresses({role: tap.address for role, tap in taps.items()})
        for table in ("[generator]", "[daq]", "[switches.relays]"):
            self.edit(FIXTURE, table, f"{table}\ntimeout_s = {TIMEOUT_S}")

    def station(self, *arguments, stdin=""):
        return station(*arguments, cwd=self.folder, stdin=stdin)

    def run(self, *serials, options=()):
        named = [word for serial in serials for word in ("--serial", serial)]
        return self.station(*RUN, *named, "--json", *options)

    def start(self, *arguments, **popen):
        return start(*arguments, cwd=self.folder, **popen)

    def at_a_terminal(self, *arguments):
        return at_a_terminal(*arguments, cwd=self.folder)


def failures(run):
    return {
        (m["step"], m["channel"], m["name"]) for m in run["measurements"] if m["verdict"] == "FAIL"
    }


def values(run, step, name):
    return [m["value"] for m in run["measurements"] if (m["step"], m["name"]) == (step, name)]


def measurement(run, step, name, channel="board"):
    (found,) = [
        m
        for m in run["measurements"]
        if (m["step"], m["channel"], m["name"]) == (step, channel, name)
    ]
    return found
