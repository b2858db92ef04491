"""The three ways to test a board, each worked as its user would.

`test` takes serial numbers by site, and returns the sites that it showed as fit to ship. It calls
`is_really_in(site)` for the operator's answer if it is asked whether a board was changed. `abort`
and `kill` come from the bench's thread, while a board holds back its reply.
"""

import html
import os
import re
import select
import signal
import sqlite3
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack, closing, suppress

from station import Station
from station.history.shipping import confirm_identity, fitness
from station.sequencer.plan import read_plan
from tests.shipping.line import STAGES
from tests.workspace import start

_PATIENCE_S = 60


class FrontEnd:
    def shift_yield(self):
        """Return how many boards it counts as good, if it shows that."""
        return 0


class Program(FrontEnd):
    """`Station`, in this process. A kill is a return to the database as it was at that moment."""

    def __init__(self, line):
        self._line, self._station, self._stack, self._at_death = line, None, ExitStack(), None

    def choose(self, stage):
        self._plan = read_plan(self._line.sequence(stage), self._line.fixture)
        if self._station:
            self._station.change_plan(self._plan)

    def test(self, scans, is_really_in):
        line = self._line
        station = self._station or Station.from_plan(self._plan, str(line.db))
        self._station = self._station or self._stack.enter_context(station)
        runs = station.test_sites([scans.get(site) for site in range(1, line.sites + 1)])
        if self._at_death:
            self.close()
            with closing(self._at_death) as kept, closing(sqlite3.connect(line.db)) as file:
                kept.backup(file)
            self._at_death = None
            return set()
        passed = set()
        for run in runs:
            standing = run.as_json()["standing"]
            if fitness(station.store, run).needs_confirmation and is_really_in(run.site):
                confirm_identity(station.store, run.run_id, None)
                standing = fitness(station.store, run).standing
            if run.verdict == standing == "PASS":
                passed.add(run.site)
        return passed

    def abort(self):
        self._station.stop.request("stopped by the operator")

    def kill(self):
        self._at_death = sqlite3.connect(":memory:", check_same_thread=False)
        with closing(sqlite3.connect(self._line.db)) as file:
            file.backup(self._at_death)
        self.abort()

    def close(self):
        self._stack.close()
        self._station = None


class _Process(FrontEnd):
    """A station in a process of its own, which is started again whenever it has ended."""

    def __init__(self, line):
        self._line, self._process, self._last_scans = line, None, {}

    def kill(self):
        self._process.kill()

    def close(self):
        if self._process:
            with self._process:
                self._process.kill()
        self._process, self._last_scans = None, {}

    def _start(self, *arguments, **streams):
        files = "--fixture", self._line.fixture, "--db", self._line.db
        self._process = start(*arguments, *files, cwd=self._line.folder, **streams)

    def _keys(self, scans):
        """Return what is scanned, by site. A lone board that stays where it is needs no more."""
        is_retest = len(scans) == 1 and scans.items() <= self._last_scans.items()
        sites = range(1, self._line.sites + 1)
        self._last_scans = scans
        if is_retest and 1 not in scans:
            return list(scans.items())
        return [(site, scans.get(site, "-")) for site in sites]


class Page(_Process):
    def choose(self, stage):
        self._stage, self._is_chosen, self._last_scans = stage, False, {}

    def test(self, scans, is_really_in):
        if not self._process:
            self._start("serve", *map(self._line.sequence, STAGES), "--port", 0, **_PIPES)
            self._url, self._is_chosen = self._process.stdout.readline().strip(), False
        if not self._is_chosen:
            product, name, _ = STAGES[self._stage]
            self._ask("choose", value=", ".join(filter(None, (product, name))))
            self._ask("reload")
            self._is_chosen = True
        try:
            for site, text in self._keys(scans):
                if 'data-action="place"' in (page := self._ask("scan", serial=text)):
                    page = self._ask("place", value=text, site=site)
            while 'data-state="TESTING"' in page:
                page = self._ask("board?after=" + re.search('data-version="(.*?)"', page)[1], None)
        except OSError:
            assert self._line.was_stopped
            self.close()
            return set()
        for site, tile in _tiles(page).items():
            button = re.search(r'data-action="confirm"[^>]* value="(.*?)"', tile)
            if site in scans and button and is_really_in(site):
                page = self._ask("confirm", value=button[1])
        signs = {site: _SIGN.findall(tile) for site, tile in _tiles(page).items()}
        assert all(signs[site][0][1] == serial for site, serial in scans.items()), page
        return {site for site, sign in signs.items() if sign and sign[0][0] == "PASS"}

    def shift_yield(self):
        records = self._ask("records", None) if self._process else None
        return int(re.search(r"<dt>Passed</dt><dd>(\d+)", records)[1]) if records else 0

    def abort(self):
        self._ask("abort")

    def _ask(self, route, body=b"", **form):
        body = urllib.parse.urlencode(form).encode() or body
        request = urllib.request.Request(self._url + route, body, {"Origin": self._url[:-1]})
        try:
            reply = _DIRECT.open(request, timeout=_PATIENCE_S)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            assert reply.status in (200, 409), reply.read()
            return html.unescape(reply.read().decode())


_PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_SIGN = re.compile(r'<strong>(.*?)</strong><span class="serial">(.*?)<')


def _tiles(page):
    return dict(enumerate(page.split("data-site=")[1:], 1))


class Terminal(_Process):
    def choose(self, stage):
        self.close()
        self._stage = stage

    def test(self, scans, is_really_in):
        if not self._process:
            self._keyboard, theirs = os.openpty()
            streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
            self._start("run", self._line.sequence(self._stage), **streams)
            os.close(theirs)
            self._read()
        site_of, screen = {serial: site for site, serial in scans.items()}, ""
        for site, text in self._keys(scans):
            screen = self._type(text)
            if was_in := re.search(r"was in site (\d+)\. Test it again there", screen):
                screen = self._type("y" if int(was_in[1]) == site else "n")
        while asked := re.search(r"Is it (\w+)\? \[y/n\]\s*\Z", screen):
            screen += self._type("y" if is_really_in(site_of[asked[1]]) else "n")
        if not _PROMPT.search(screen):
            assert self._line.was_stopped, screen
            self.close()
        words = {serial: word for word, serial in _VERDICT.findall(screen)}
        assert self._line.was_stopped or words.keys() == site_of.keys(), screen
        return {site_of[serial] for serial, word in words.items() if word == "PASS"}

    def abort(self):
        os.kill(self._process.pid, signal.SIGINT)

    def close(self):
        if self._process:
            os.close(self._keyboard)
        super().close()

    def _type(self, text):
        os.write(self._keyboard, text.encode() + b"\n")
        return self._read()

    def _read(self):
        """Return what is shown until the station asks for something, or ends."""
        shown, screen = b"", ""
        with suppress(OSError):
            while not _PROMPT.search(screen):
                assert select.select([self._keyboard], [], [], _PATIENCE_S)[0], screen
                if not (more := os.read(self._keyboard, 4096)):
                    break
                shown += more
                screen = _ESCAPE.sub("", shown.decode(errors="replace")).replace("\r", "\n")
        return screen


_PROMPT = re.compile(r"(type quit:|\[y/n\])\s*\Z")
_VERDICT = re.compile(r"^\s*(PASS|FAIL|HOLD|ERROR|ABORTED) +(\w+)\b", re.MULTILINE)
_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
