"""A board and instruments that share no code with the virtual bench, and do as a test tells."""

import socketserver
import threading

import numpy as np

from tests.wire import ask


class Device:
    """Serves `answer(line)` on loopback. An answer of `HANG_UP` closes the link instead."""

    HANG_UP = object()
    terminator = b"\n"

    def __init__(self, answer=None):
        self.heard, self.connections = [], 0
        self.answer = answer or self.answer
        device = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                device.connections += 1
                device.on_connect()
                pending = b""
                while data := self.request.recv(4096):
                    *lines, pending = (pending + data).split(device.terminator)
                    for line in lines:
                        device.heard.append(command := line.decode().strip())
                        if (reply := device.answer(command)) is device.HANG_UP:
                            return
                        reply = reply.encode() if isinstance(reply, str) else reply
                        self.request.sendall(reply or b"")

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads, self._server.block_on_close = True, False
        self._server.handle_error = lambda *_: None
        self.address = f"socket://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    def on_connect(self):
        pass


class ConsoleBoard(Device):
    """Two unsigned 12-bit channels over 0 to 4.096 V and 0 to 2.048 V, the second inverting.

    It echoes, prompts, and is reset when its port is opened, as an Arduino is. It reads the DC
    level that the generator at `generator` is set to.
    """

    GAINS, OFFSETS_LSB = (1.02, 0.97), (7.0, -11.0)
    FIXTURE = """
[board]
channels = ["a", "b"]
sample_rate_hz = 10000
bits = 12
coding = "unsigned"
full_scale_vpp = 4.096
mid_scale_v = 2.048
max_samples = 512
[board.inputs.b]
full_scale_vpp = 2.048
inverting = true
[daq]
driver = "custom"
timeout_s = 0.3
address = "{address}"
[daq.options]
identify = "ver"
identity = "Console"
capture = "grab {{samples}}"
header = "$ grab {{samples}}\\r\\n"
framing = "lines"
"""

    def __init__(self, generator):
        super().__init__()
        self._generator, self._random = generator, np.random.default_rng(0)
        self.constants, self.uid = [(1.0, 0.0)] * 2, "00731E5"
        self.overrides = {}
        """By a command's first word, what to answer the next times in place of the usual."""

    def on_connect(self):
        self.gain = 1

    def answer(self, line):
        word, *numbers = line.split() or [""]
        usual = self._obey(word, *map(float, numbers))
        reply = self.overrides[word].pop(0) if self.overrides.get(word) else usual
        reply = usual if reply is ... else reply
        return reply if reply is self.HANG_UP else f"{line}\r\n{reply}$ ".encode("latin-1")

    def _obey(self, word, *numbers):
        match word, numbers:
            case "ver", ():
                return "Console 3\r\n"
            case "info", ():
                return f"fw 2.10\r\nuid {self.uid}\r\ntemperature 31.5\r\n"
            case "pga", (1 | 4 as gain,):
                self.gain = gain
                return "done\r\n"
            case "trim", (index, gain, offset):
                self.constants[int(index)] = gain, offset
                return "done\r\n"
            case "grab", (count,) if count <= 512:
                return "".join(f"{a},{b}\r\n" for a, b in self._codes(int(count)))
            case "grab", _:
                return "ERR buffer holds 512\r\n"
        return "ERR what?\r\n"

    def _codes(self, count):
        output, level = ask(self._generator, "OUTP1?;:SOUR1:VOLT:OFFS?").split(";")
        swing_mv = 1000 * (int(output) * float(level) * self.gain - 2.048) * np.array([1, -2])
        raw = 2048 + swing_mv * self.GAINS + self.OFFSETS_LSB
        raw = (raw + self._random.normal(0, 0.7, (count, 2))).round().clip(0, 4095)
        gains, offsets = np.transpose(self.constants)
        return (raw * gains + offsets).round().clip(0, 4095).astype(int)
