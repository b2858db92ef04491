"""The firmware built into programs, and a bench with a board model behind one of them."""

import os
import socket
import struct
import subprocess
import threading
import zlib
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from station.bench.handlers import ExternalHandler
from station.sim.design.boards import MCU
from station.sim.design.schema import Adc, Clock, Sar
from station.sim.faults import parse_fault
from station.sim.instruments.keysight import Keysight33500
from station.sim.links import open_link
from station.sim.model.board import Board
from station.sim.model.rig import Rig
from tests.support import ROOT, program, unavailable

HERE, SKETCH = Path(__file__).parent, ROOT / "firmware/adc_board"
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror")
NO_ERROR = b'0,"No error"\n'
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")

# A 10-bit converter that takes two inputs in turn, a ceramic resonator, and an RC pole at 1 kHz.
UNO = replace(
    MCU,
    channels=2,
    adc=Adc(10, False, Sar(0.15, 0.3), channel_skew_s=200e-6),
    clock=Clock(2500, 0.003),
    front_end=replace(
        MCU.front_end, parts={"R1": 1e3, "C1": 150e-9}, range_v=(0.0, 5.0), rails_v=(-0.3, 5.3)
    ),
    amplifier=replace(MCU.amplifier, offset_tolerance_lsb=1.5, noise_lsb=0.3),
)


def build(*command):
    built = subprocess.run(command, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stdout + built.stderr
    return built.stdout + built.stderr


def build_host(folder):
    sources = HERE / "host.c", SKETCH / "adc_station.c"
    build(program("cc"), *STRICT, *SANITIZERS, "-I", SKETCH, *sources, "-o", folder / "host")
    return folder / "host"


def build_sketch(folder, sketch=SKETCH):
    """Build it as the Arduino IDE does, and return the ELF file and what the builder said."""
    folder.mkdir()
    said = build(
        program("arduino-builder"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-tools", "/usr/bin", "-fqbn", "arduino:avr:uno", "-warnings", "all"),
        # Debian's core needs this macro, which Debian's avr-g++ lacks.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        *("-build-path", folder, "-compile", sketch / "adc_board.ino"),
    )
    return folder / "adc_board.ino.elf", said


def build_uno(folder):
    if not Path("/usr/include/simavr").is_dir():
        unavailable("needs simavr's library and headers")
    build(program("cc"), "-O2", HERE / "uno.c", "-lsimavr", "-o", folder / "uno")
    return folder / "uno"


def block(codes, word):
    data = np.array(codes, word).tobytes()
    length = b"%d" % (len(data) + 4)
    return b"#%d%b%b%b\n" % (len(length), length, data, zlib.crc32(data).to_bytes(4, "little"))


def record(codes, stall_at_us=0, stall_us=0):
    codes = np.asarray(codes, np.int32)
    return struct.pack("3i", codes.size, stall_at_us, stall_us) + codes.tobytes()


@contextmanager
def running(command, take_record, **pipes):
    """Run host.c or uno.c, whose converter is `take_record(points)`."""
    ours, theirs = socket.socketpair()

    def convert():
        with suppress(OSError):
            while request := ours.recv(4):
                ours.sendall(take_record(*struct.unpack("I", request)))

    words = [command[0], theirs.fileno(), *command[1:]]
    # The leak checker needs ptrace, which containers forbid.
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    with ours, theirs:
        child = subprocess.Popen(
            list(map(str, words)), pass_fds=[theirs.fileno()], env=environment, **pipes
        )
        threading.Thread(target=convert, daemon=True).start()
        with child:
            try:
                yield child
            finally:
                child.kill()


def answers(command, sent, *records):
    """Return all that the firmware says to `sent`, given these records to capture."""
    left, pipes = iter(records), dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with running(command, lambda _: next(left), **pipes) as child:
        said, complaints = child.communicate(sent, timeout=60)
        assert child.returncode == 0, complaints
    return said


@contextmanager
def bench(command, design, faults_by_serial):
    """Yield the addresses of a generator and a pty. Each serial number puts in its own board."""
    import tty

    def board(serial):
        texts = faults_by_serial.get(serial, ())
        faults = [parse_fault(text, design.channels, design) for text in texts]
        return Board(design, 0, serial, design.channels, faults)

    def take_record(points):
        codes = np.concatenate(list(rig.capture(points)))
        return record(codes, 1000, 500) if rig.board.serial == "LATE" else record(codes)

    def load_board(_handler, serial, _site):
        rig.load(board(serial))

    rig = Rig(board("0"), paced=False)
    with ExitStack() as stack:
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        tty.setraw(theirs)
        stack.enter_context(running(command, take_record, stdin=ours, stdout=ours))
        stack.enter_context(mock.patch.object(ExternalHandler, "load_board", load_board))
        yield stack.enter_context(open_link("visa", Keysight33500(rig))), os.ttyname(theirs)
