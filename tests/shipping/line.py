"""A fixture with real addresses, its tests, and a tap on what each board in it is told."""

import threading
from collections import defaultdict
from contextlib import ExitStack
from typing import NamedTuple
from unittest import mock

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from station.sim.instruments.daq_firmware import DaqFirmware
from station.sim.options import role_at

FAULTS = {"noise": "ch0 noise 12", "firmware": "board firmware 1.3.9"}
# For each limits file, the faults that it looks at, and those that it fails.
JUDGED = {"tight": {"noise", "firmware"}, "loose": {"noise", "firmware"}, "thin": set()}
FAILED = {"tight": {"noise", "firmware"}, "loose": {"firmware"}, "thin": set()}
_LIMITS = {
    "tight": '[id]\nfirmware = { equals = "1.4.2" }\n[noise]\nsnr_db = { low = 70 }\n',
    "loose": "[id]\nfirmware = { matches = '^1.4' }\n[noise]\nsnr_db = { low = 40 }\n",
    "thin": "[noise]\nthd_dbc = { high = -40 }\n",
}
_FIXTURE = r"""safe_voltage_v = 10.0
[board]
channels = 2
sample_rate_hz = 250000.0
bits = 16
coding = "signed"
full_scale_vpp = 20.0
[daq]
driver = "custom"
[daq.options]
identify = "id"
identity = "fw"
capture = "read {samples}"
framing = "fixed"
header = "\u00A5\u005A{samples:u32le}"
checksum = "crc32"
"""
_CALIBRATE = """[[steps]]
test = "calibrate"
span_v = 8.0
samples = 256
send = "cal {index} {gain:.6f} {offset_lsb:.2f}"
expect = "^ok$"
settle_s = 0.0
"""
_MEASURE = """[[steps]]
test = "sine"
name = "noise"
frequency_hz = 30000.0
amplitude_vpp = 16.0
samples = 1024
settle_s = 0.0
[[steps]]
test = "dc"
span_v = 8.0
samples = 256
settle_s = 0.0
"""


class Stage(NamedTuple):
    product: str | None
    name: str
    calibrates: bool

    @property
    def orders(self):
        """How many captures and writes a board is asked for: `calibrate`'s, the sine and `dc`'s."""
        return self.calibrates * 2 * (2 + 3) + 1 + 3

    @property
    def sine_is_over(self):
        """The order that begins the last step. A later stop could lose a race with the verdict."""
        return self.orders - 2


STAGES = {
    "ict": Stage("DAQ", "ict", calibrates=False),
    "final": Stage("DAQ", "final", calibrates=True),
    "unnamed": Stage(None, "ict", calibrates=False),
    "other": Stage("OTHER", "final", calibrates=True),
}


class Line(ExitStack):
    """The bench is in this process, so it outlives any station, and can stop one at any order."""

    def __init__(self, folder, sites, has_uid, seed):
        super().__init__()
        self.folder, self.sites, self.has_uid = folder, sites, has_uid
        self.db, self.fixture = folder / "boards.db", folder / "fixture.toml"
        self.constants = defaultdict(dict)
        """By board and channel, what its EEPROM holds."""
        self._lock = threading.Lock()
        self.watch()
        self.enter_context(mock.patch.object(DaqFirmware, "reply", self._tap(DaqFirmware.reply)))
        options = BenchOptions(
            board="daq", channels=2, link="socket", paced=False, sites=sites, seed=seed
        )
        self.bench = self.enter_context(BenchServer(options))
        addresses = self.bench.addresses
        tables = [f"[generator]\naddress = '{addresses['generator']}'\n"] + [
            f"[[sites]]\ndaq.address = '{addresses[role_at('daq', site)]}'\n"
            for site in range(1, sites + 1)
        ]
        self.fixture.write_text(_FIXTURE + "".join(tables))
        for stage in STAGES:
            self.write_files(stage, "tight")

    def sequence(self, stage):
        return self.folder / f"{stage}.toml"

    def write_files(self, stage, limits):
        product, name, calibrates = STAGES[stage]
        uid = r"\s+uid (?P<uid>\w+)" if self.has_uid else r"\s+uid"
        self.sequence(stage).write_text(
            (f"product = '{product}'\n" if product else "")
            + f"stage = '{name}'\nlimits = '{stage}-limits.toml'\n"
            + "[[steps]]\ntest = 'command'\nname = 'id'\nsend = 'id'\nsettle_s = 0.0\n"
            + f"expect = 'fw (?P<firmware>\\S+){uid}'\n"
            + _CALIBRATE * calibrates
            + _MEASURE
        )
        (self.folder / f"{stage}-limits.toml").write_text(
            _LIMITS[limits]
            + "[dc]\ngain_error_pct = { low = -2, high = 2 }\n"
            + "[calibrate]\ngain_error_pct = { low = -0.5, high = 0.5 }\n" * calibrates
        )

    def put(self, serial, faults, site):
        self.bench.load_board(serial, [FAULTS[each] for each in sorted(faults)], site)

    def watch(self, at=None, stop=None, is_death=False):
        """Count orders afresh. Call `stop` once a board has had `at` of them, and not answered."""
        with self._lock:
            self.orders, self.was_stopped = defaultdict(int), False
            self._at, self._stop, self._is_death = at, stop, is_death

    def _tap(self, reply):
        def tapped(firmware, line):
            serial, (verb, *values) = firmware.rig.board.serial, line.split() or [b""]
            with self._lock:
                if self.was_stopped and self._is_death:
                    # A dead station writes nothing.
                    return [b"ok\r\n"] if verb == b"cal" else reply(firmware, line)
                self.orders[serial] += verb in (b"cal", b"read")
                if verb == b"cal":
                    self.constants[serial][int(values[0])] = tuple(map(float, values[1:]))
                if self.orders[serial] == self._at and not self.was_stopped:
                    self.was_stopped = True
                    self._stop()
            return reply(firmware, line)

        return tapped
