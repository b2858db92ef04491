"""The lock on an instrument, between accounts."""

import ctypes
import os
import runpy
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import pytest

from drivers.transports import transport_for
from station.bench import claims
from station.errors import StationError
from tests.support import needs_posix

pytestmark = pytest.mark.system

NOBODY = 65534


@contextmanager
def another_account(own_folder):
    """Only root can become someone else. For anyone, the temporary folder is another."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch("tempfile.tempdir", str(own_folder)))
        if os.geteuid() == 0:
            os.seteuid(NOBODY)
            stack.callback(os.seteuid, 0)
        yield


@needs_posix
def test_a_claim_holds_against_another_account_and_then_lets_it_in(tmp_path):
    links, real_open, paths = [transport_for("board", f"port-{uuid.uuid4()}")], os.open, []

    def protected_open(path, flags):
        """As with Linux's fs.protected_regular, on a file that is not ours to write."""
        paths.append(Path(path))
        if paths[-1].exists() and not flags & os.O_EXCL:
            assert not flags & (os.O_CREAT | os.O_WRONLY | os.O_RDWR)
        return real_open(path, flags)

    with ExitStack() as stack:
        stack.callback(os.umask, os.umask(0o077))
        stack.enter_context(mock.patch("os.open", protected_open))
        with claims.claim(links):
            stack.callback(paths[0].unlink)
            with another_account(tmp_path), pytest.raises(StationError, match="in use"):
                claims.claim(links)
        with another_account(tmp_path):
            stack.enter_context(claims.claim(links))
        with pytest.raises(StationError, match="in use"):
            claims.claim(links)


@needs_posix
def test_a_lock_that_cannot_be_made_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_LOCK_FOLDER", tmp_path / "absent")
    with pytest.raises(StationError, match=r"could not be locked.*absent"):
        claims.claim([transport_for("board", "COM3")])


@pytest.mark.parametrize(
    ("handle", "error", "is_free"),
    [(4, 0, True), (4, 183, False), (None, 5, False)],
    ids=["free", "this account's", "another account's"],
)
def test_on_windows_a_global_mutex_is_the_claim(handle, error, is_free):
    """The answers are those that Microsoft documents for CreateMutexW."""
    kernel, links = mock.Mock(), [transport_for("board", "COM3")]
    kernel.CreateMutexW.return_value = handle
    with mock.patch.object(sys, "platform", "win32"):
        claim = runpy.run_path(claims.__file__)["claim"]
    windows = {"WinDLL": lambda *_, **__: kernel, "get_last_error": lambda: error}
    with mock.patch.multiple(ctypes, create=True, set_last_error=mock.Mock(), **windows):
        if is_free:
            with claim(links):
                kernel.CloseHandle.assert_not_called()
        else:
            with pytest.raises(StationError, match="in use"):
                claim(links)
    assert kernel.CreateMutexW.call_args.args[2].startswith("Global\\adc-station-")
    assert kernel.CloseHandle.call_count == bool(handle)
