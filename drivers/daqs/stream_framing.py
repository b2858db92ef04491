"""Finding the samples in a stream that was joined at any byte. ValueError says what is wrong."""

import re
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.daqs.stream_options import StreamOptions
from drivers.daqs.text_lines import decode_lines
from drivers.roles import Codes, Layout
from drivers.transports.base import shown

# A number that is neither a fraction nor part of a label, such as "A0", "in 1:" or "adc[1]=".
_CODE = re.compile(rb'(?<![\w.+-])([+-]?\d+)(?![\w.]|["\]]?\s*[:=])')
# Sketches often print the volts beside the code.
_FRACTION = re.compile(rb"[+-]?\d+\.\d+")
# Noise has little chance of marking this many in a row, and at 10 S/s they take under a second.
_PACKETS_TO_FIND = 8


class Lines:
    """A line is a sample if it has a code for each channel, amid the same text as the others."""

    spare = 0

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._labels: list[bytes] | None = None
        self._lines: list[bytes] = []
        self._samples: list[tuple[int, bytes]] = []
        """Each one's place among the lines, and its codes."""
        self.unfinished = b""

    @property
    def count(self) -> int:
        return len(self._samples)

    def restart(self) -> None:
        self.forget()
        self.unfinished = b""

    def forget(self) -> None:
        self._lines, self._samples = [], []

    def add(self, data: bytes) -> list[bytes]:
        """Take these bytes in, and return the lines that are no samples."""
        *lines, self.unfinished = re.split(rb"[\r\n]", self.unfinished + data)
        others = []
        for line in filter(bytes.strip, lines):
            labels, codes = self._split(line)
            if labels == self._labels:
                self._samples.append((len(self._lines), b",".join(codes) + b"\n"))
            else:
                others.append(line)
            self._lines.append(line)
        return others

    def find(self) -> None:
        """Learn the labels from two lines in a row, which a banner and a cut line do not share."""
        if len(self._lines) < 2:
            raise ValueError(f"{shown(b''.join(self._lines) + self.unfinished)}, and no more lines")
        (before, _), (labels, codes) = map(self._split, self._lines[-2:])
        if len(codes) != self._layout.channels or labels != before:
            raise ValueError(
                f"{shown(self._lines[-2])} and {shown(self._lines[-1])}, which are not two lines "
                f"alike, of {self._layout.channels} whole numbers each"
            )
        self._labels = labels

    def latest(self, samples: int) -> Codes:
        places, rows = zip(*self._samples[-samples:], strict=True)
        if strays := set(range(places[0], places[-1])).difference(places):
            raise ValueError(f"the line {shown(self._lines[min(strays)])} among its samples")
        return decode_lines(b"".join(rows), b",", self._layout)

    @staticmethod
    def _split(line: bytes) -> tuple[list[bytes], list[bytes]]:
        parts = _CODE.split(line)
        return [b"".join(_FRACTION.sub(b"", text).split()) for text in parts[::2]], parts[1::2]


class Packets:
    """Packets start where nearly all of them have their header, their trailer and their count."""

    spare = 2
    """How many more than a capture's own must arrive, to show where even a single one starts."""

    def __init__(self, layout: Layout, options: StreamOptions) -> None:
        self._options, self._layout = options, layout
        self._size = size = options.packet_bytes
        first = len(options.header) if options.samples_at is None else options.samples_at
        self._words = range(first, first + layout.channels * options.word(layout).size_bytes)
        fields = {
            "header": range(len(options.header)),
            "trailer": range(size - max(map(len, options.trailer)), size),
            f"{layout.channels} samples": self._words,
        }
        if options.counter_at is not None:
            fields["counter"] = range(options.counter_at, options.counter_at + 1)
        cure = "Check packet_bytes, counter_at, samples_at and word_bytes in its options"
        for name, places in fields.items():
            if places.start < 0 or places.stop > size:
                raise ValueError(f"a packet of {size} bytes has no room for its {name}. {cure}")
        for one, other in combinations(fields, 2):
            if set(fields[one]) & set(fields[other]):
                raise ValueError(f"a packet's {one} and {other} overlap. {cure}")
        self._data = bytearray()
        self._start: int | None = None
        """Where in `_data` a packet should start, unless bytes have been lost."""

    @property
    def count(self) -> int:
        return len(self._data) // self._size

    def restart(self) -> None:
        self._data, self._start = bytearray(), 0

    def forget(self) -> None:
        del self._data[: self.count * self._size]

    def add(self, data: bytes) -> list[bytes]:
        self._data += data
        return []

    def find(self) -> None:
        if self.count < _PACKETS_TO_FIND:
            raise ValueError(f"{shown(bytes(self._data))}, and no more packets")
        self._aligned(_PACKETS_TO_FIND - 2)

    def latest(self, samples: int) -> Codes:
        packets = self._aligned(samples)[-samples:]
        if len(unmarked := packets[~self._is_marked(packets)]):
            raise ValueError(f"the packet {unmarked[0].tobytes().hex(' ')}, which is damaged")
        if not (follows := self._follows(packets)).all():
            gap = int(np.argmin(follows[1:]))
            before, after = packets[gap : gap + 2, self._options.counter_at]
            raise ValueError(f"packet {after} after packet {before}, so some were lost")
        words = packets[:, self._words.start : self._words.stop].tobytes()
        return self._options.decode_words(words, self._layout)

    def _aligned(self, samples: int) -> NDArray[np.uint8]:
        """Return the latest whole packets, which are at least `samples`, as rows."""
        size, skipped = self._size, max(self.count - samples - 2, 0)
        data = np.frombuffer(bytes(self._data[skipped * size :]), np.uint8)
        cuts = [sliding_window_view(data, size)[start::size] for start in range(size)]
        fits = np.array([np.mean(self._is_marked(each) & self._follows(each)) for each in cuts])
        starts = np.flatnonzero(fits > fits.max() / 2).tolist()
        if not starts:
            raise ValueError(f"{data[-2 * size :].tobytes().hex(' ')}, which holds no such packet")
        if self._start not in starts:
            if len(starts) > 1:
                raise ValueError(f"packets that could start at any of {len(starts)} places")
            self._start = starts[0]
        assert self._start is not None
        return cuts[self._start]

    def _is_marked(self, packets: NDArray[np.uint8]) -> NDArray[np.bool_]:
        def has(text: str, at: int) -> NDArray[np.bool_]:
            found = packets[:, at : at + len(text)] == list(text.encode("latin-1"))
            return np.asarray(found.all(axis=1))

        endings = [has(each, self._size - len(each)) for each in self._options.trailer]
        return np.asarray(has(self._options.header, 0) & np.any(endings, axis=0))

    def _follows(self, packets: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return whether each one's counter is the next. The first goes by the second."""
        if self._options.counter_at is None or len(packets) == 1:
            return np.ones(len(packets), bool)
        steps = np.diff(packets[:, self._options.counter_at]) == 1
        return np.concatenate([steps[:1], steps])
