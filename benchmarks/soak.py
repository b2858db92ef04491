"""Boards through random wire faults and kills: `python benchmarks/soak.py [BOARDS [KILLS]]`.

The station runs the production sequence in its own process, on a bench that outlives it. Needs
Linux, for the process's memory.
"""

import json
import random
import sys
import time
from collections import Counter
from contextlib import ExitStack

import harness

from station.sim import BenchOptions, VirtualBench
from tests import wire
from tests.workspace import RUN

SEED = 1
SPOILT_SHARE = 0.3
BAD_SHARE = 0.2
BOARD_FAULTS = ("part C3 2.0", "missing-code 33", "dead", "gain 1.05", "stuck-bit 3 1")
# About how many queries each instrument gets for one board.
QUERIES = {"generator": 40, "daq": 47, "switch": 42}
LONGEST_BOARD_S = 0.8


class Soak:
    def __init__(self, workspace, bench, taps):
        self.workspace, self.bench, self.taps = workspace, bench, taps
        self.random, self.counts, self.printed = random.Random(SEED), Counter(), {}
        self.slowest_s = 0.0

    def start(self):
        self.station = self.workspace.start(*RUN, "--json", stdin=-1)
        self.await_prompt()

    def await_prompt(self):
        while not (line := self.station.stderr.readline()).startswith("Scan"):
            assert line, "the station has stopped"
            assert "Traceback" not in line

    def output_is_on(self):
        return wire.ask(self.bench.addresses["generator"], "OUTP1?") == "1"

    def scan(self):
        """Put the next board in the fixture and scan it. Return whether it is a good one."""
        self.counts["boards"] += 1
        self.serial = f"SOAK-{self.counts['boards']}"
        good = self.random.random() > BAD_SHARE
        fault = f"ch{self.random.randrange(8)} {self.random.choice(BOARD_FAULTS)}"
        self.bench.load_board(self.serial, [] if good else [fault])
        print(self.serial, file=self.station.stdin, flush=True)
        return good

    def spoil_the_wire(self):
        role = self.random.choice([*QUERIES, "block", "command"])
        fault, times = self.random.choice(wire.REPLY_FAULTS), self.random.choice((1, 1, 2))
        if role == "block":
            self.taps["daq"].spoil(rb"DATA\?", fault, skip=self.random.randrange(15), times=times)
        elif role == "command":
            # A damaged digit makes a valid command that asks for something else.
            tap = self.taps[self.random.choice(("generator", "switch"))]
            tap.spoil(
                rb"^([^?]* \(?@?(10)?)[1-4]", instead=rb"\g<1>5", skip=self.random.randrange(8)
            )
        else:
            skip = self.random.randrange(QUERIES[role])
            self.taps[role].spoil(rb"\?", fault, skip=skip, times=times)

    def read_run(self):
        run = json.loads(self.station.stdout.readline())
        self.printed[run["run_id"]] = run
        self.await_prompt()
        for tap in self.taps.values():
            tap.rules.clear()
            tap.heard.clear()
        return run

    def test_a_board(self):
        # A third error in a row would rightly stop the station.
        last_two = [run["verdict"] for run in list(self.printed.values())[-2:]]
        if self.random.random() < SPOILT_SHARE and last_two != ["ERROR", "ERROR"]:
            self.spoil_the_wire()
        good = self.scan()
        run = self.read_run()
        self.slowest_s = max(self.slowest_s, run["duration_s"])
        self.counts[run["verdict"]] += 1
        self.counts["verdicts after a retry"] += bool(run["retries"]) and run["verdict"] != "ERROR"
        if self.output_is_on():
            warned = "may be ON" in (run["error"] or "")
            self.counts["outputs on, with a warning" if warned else "outputs left on"] += 1
        if run["error"]:
            print(self.serial, run["error"], file=sys.stderr)
        if run["verdict"] == ("FAIL" if good else "PASS"):
            self.counts["wrong verdicts"] += 1
            print(self.serial, run["verdict"], run["causes"], run["retries"], file=sys.stderr)

    def kill_during_a_board(self):
        self.scan()
        time.sleep(self.random.uniform(0, LONGEST_BOARD_S))
        self.station.kill()
        for line in self.station.communicate()[0].splitlines(keepends=True):
            if line.endswith("\n"):
                self.printed[json.loads(line)["run_id"]] = json.loads(line)
        self.counts["kills"] += 1
        self.counts["kills with the output on"] += self.output_is_on()
        touched = bool(self.taps["daq"].heard)
        self.start()
        self.counts["outputs left on"] += self.output_is_on()
        runs = self.workspace.station("results", "--serial", self.serial, "--json").json
        self.counts["lost records"] += touched and not runs
        self.counts["ABORTED"] += [run["verdict"] for run in runs] == ["ABORTED"]

    def run(self, boards, kills):
        self.start()
        for number in range(boards):
            self.test_a_board()
            if number in (9, boards - 1):
                peak_mb = harness.peak_memory_mb(self.station)
                print(f"Peak memory after {number + 1} boards: {peak_mb:.0f} MB")
        for _ in range(kills):
            self.kill_during_a_board()
            self.test_a_board()
        self.station.communicate("quit\n")
        stored = {run["run_id"]: run for run in self.workspace.station("results", "--json").json}
        self.counts["lost records"] += sum(stored.get(k) != run for k, run in self.printed.items())
        self.counts["spoilt messages"] = sum(tap.spoilt for tap in self.taps.values())
        self.counts["wrong verdicts"] += 0
        for name, count in sorted(self.counts.items()):
            print(f"{name}: {count}")
        print(f"Slowest board: {self.slowest_s:.1f} s")


def main(boards=1000, kills=50):
    with ExitStack() as stack:
        workspace = stack.enter_context(harness.temporary_workspace())
        bench = stack.enter_context(VirtualBench(BenchOptions(link="socket", paced=False)))
        taps = {role: stack.enter_context(wire.Tap(at)) for role, at in bench.addresses.items()}
        workspace.use_taps(taps)
        soak = Soak(workspace, bench, taps)
        soak.run(boards, kills)
    return any(soak.counts[name] for name in ("wrong verdicts", "lost records", "outputs left on"))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
