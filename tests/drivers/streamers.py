"""A streaming board that shares no code with the virtual bench. Each code is its sample's number,
so a test knows when it was taken."""

import os
import select
import threading
import time
from contextlib import contextmanager, suppress

from drivers import Layout, Transport
from drivers.daqs.stream import StreamingBoard

CYTON = {
    "framing": "packets",
    "start": "b",
    "stop": "s",
    "packet_bytes": 33,
    "header": "\xa0",
    "trailer": [chr(each) for each in range(0xC0, 0xC7)],
    "counter_at": 1,
    "samples_at": 2,
    "word_bytes": 3,
    "byte_order": "big",
}


def line(number):
    return b"%6d\r\n" % number


def packet(number):
    """Seven of its channels look like the end of one packet and the start of the next."""
    body = number.to_bytes(3, "big") + b"\xc0\xa0\x01" * 7 + bytes(6)
    return bytes([0xA0, number % 256]) + body + bytes([0xC0 + number % 7])


class Streamer:
    """`headroom` is how much faster its link is than its samples need. It hands them to the link
    every `batch_s`, and while the port is not read they wait for ever."""

    def __init__(self, rate_hz, encode=line, *, headroom=1e6, batch_s=1e-6, banner=b"", boot_s=0):
        self.rate_hz, self.encode, self._batch_s, self._boot_s = rate_hz, encode, batch_s, boot_s
        self._bytes_per_s = headroom * rate_hz * len(encode(9999))
        self.is_streaming, self.heard, self.replies = True, b"", {}
        self._waiting, self._sent, self._credit = bytearray(banner), 0, 0.0

    def hear(self, data, now_s):
        self.send(now_s, 0)
        self.heard += data
        self._waiting += self.replies.get(data, b"")
        if data[-1:] in (b"b", b"s") and now_s >= self._boot_s:
            self.is_streaming = data.endswith(b"b")

    def send(self, now_s, for_s):
        due = int(now_s // self._batch_s * self._batch_s * self.rate_hz)
        if self.is_streaming and now_s >= self._boot_s:
            self._waiting += b"".join(map(self.encode, range(self._sent, due)))
        self._sent = due
        self._credit = self._credit % 1 + for_s * self._bytes_per_s
        data = bytes(self._waiting[: int(self._credit)])
        del self._waiting[: len(data)]
        return data


class Link(Transport):
    """Time passes only while it is listened to, or when a test adds to `time_s`."""

    def __init__(self, streamer):
        super().__init__("board", "nowhere", 2, None)
        self.streamer, self.time_s = streamer, 0.0

    def now_s(self):
        return self.time_s

    def _open(self): ...

    def _close(self): ...

    def _read(self, count, timeout_s): ...

    def _write(self, data):
        self.streamer.hear(data, self.time_s)

    def _poll(self):
        self.time_s += 0.02
        return self.streamer.send(self.time_s, 0.02)


def board_on(link, rate_hz, channels=1, **options):
    layout = Layout(8 if "packet_bytes" in options else channels, rate_hz, 24, "signed")
    model = StreamingBoard.options_model.model_validate({"framing": "lines"} | options)
    return StreamingBoard(link, layout, model)


@contextmanager
def on_a_terminal(streamer):
    """Run it in real time, behind an adapter's 16 ms. Yield the port's name, and its clock."""
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    began_s, done = time.perf_counter(), threading.Event()

    def now_s():
        return time.perf_counter() - began_s

    def serve():
        unsent = b""
        while not done.wait(0.016):
            if select.select([ours], [], [], 0)[0]:
                streamer.hear(os.read(ours, 99), now_s())
            unsent += streamer.send(now_s(), 0.016)
            with suppress(BlockingIOError):
                unsent = unsent[os.write(ours, unsent) :]

    (thread := threading.Thread(target=serve)).start()
    try:
        yield os.ttyname(theirs), now_s
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
