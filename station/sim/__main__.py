"""The child that `VirtualBench` starts: JSON lines in, JSON lines out, until its input ends.

The first request holds the options, and each later one a board to load.
"""

import json
import os
import signal
import sys
from contextlib import suppress

from station.errors import StationError
from station.sim.bench import BenchServer
from station.sim.options import BenchOptions


def _reply(**message: object) -> None:
    # Unbuffered, so that nothing is left to flush at exit if the station has died.
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def main() -> None:
    if sys.stdin.isatty():
        sys.exit("The station starts this program by itself. To serve a bench, run: station sim")
    if sys.platform == "win32":
        # A process group of its own spares it Ctrl-C, but not this.
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    requests = (json.loads(line) for line in sys.stdin.buffer if line.endswith(b"\n"))
    if (request := next(requests, None)) is None:
        return
    try:
        with BenchServer(BenchOptions(**request["options"])) as bench:
            _reply(id=request["id"], addresses=bench.addresses)
            for request in requests:
                bench.load_board(request["serial"], request["faults"], request["site"])
                _reply(id=request["id"])
    except StationError as error:
        _reply(id=request["id"], error=str(error))


if __name__ == "__main__":
    main()
