"""A JACK server of our own, with no hardware, and the board model on it."""

import ctypes.util
import os
import signal
import subprocess
import sys
import zlib
from contextlib import ExitStack, contextmanager
from time import sleep

from tests.sound.jack_board import BOARD_VPP, CARD_VPP, NAME, RATE_HZ
from tests.support import ROOT, program, unavailable

PERIOD_FRAMES = 1024

FIXTURE_TEXT = f"""safe_voltage_v = 2.0
[board]
channels = ["left", "right"]
sample_rate_hz = {RATE_HZ}
bits = 24
coding = "signed"
full_scale_vpp = {BOARD_VPP}
max_samples = 2048
[generator]
driver = "sound-card"
address = "{NAME}"
timeout_s = 10
options = {{ full_scale_vpp = {CARD_VPP}, buffer_s = 0.005 }}
[daq]
driver = "sound-card"
address = "{NAME}"
timeout_s = 10
options = {{ warm_up_s = 0, buffer_s = 0.005 }}
"""


class JackBench:
    def __init__(self, server, board):
        self._server, self._board = server, board

    def put_in(self, board):
        """Take a serial number, with any fault after it. Return the peak volts from the card."""
        print(board, file=self._board.stdin, flush=True)
        return float(self._board.stdout.readline())

    def peak_v(self):
        return self.put_in("")

    def has_no_station(self):
        return "PortAudio" not in subprocess.check_output([program("jack_lsp")], text=True)

    def is_silent(self):
        return self.peak_v() == 0

    def stall(self):
        """Hold the server up for some periods, as a computer that is too busy would."""
        self._server.send_signal(signal.SIGSTOP)
        sleep(0.3)
        self._server.send_signal(signal.SIGCONT)


@contextmanager
def jack_bench():
    """Yield the bench, with the environment set so that every process finds this server."""
    if not ctypes.util.find_library("portaudio"):
        unavailable("needs PortAudio")
    # JACK has room for eight names, and reclaims a killed server's only for the same name.
    os.environ["JACK_DEFAULT_SERVER"] = f"station-{zlib.crc32(bytes(ROOT)):x}"
    os.environ["JACK_NO_AUDIO_RESERVATION"] = "1"
    # In synchronous mode, a client that is late holds the others up, and no sample is lost. A
    # temporary server ends with its last client, and so cannot outlive a test that is killed.
    options = f"--realtime --sync --temporary -t 2000 -d dummy -r {RATE_HZ} -p {PERIOD_FRAMES}"
    with ExitStack() as stack:
        server = subprocess.Popen(
            [program("jackd"), *options.split()],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
        )
        stack.enter_context(server)
        stack.callback(server.terminate)
        board = subprocess.Popen(
            [sys.executable, "-m", "tests.sound.jack_board"],
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        bench = JackBench(server, stack.enter_context(board))
        assert bench.is_silent()
        assert server.poll() is None, "another run of these tests has the JACK server"
        yield bench
