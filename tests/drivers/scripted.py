"""A link that expects one exact conversation."""

from contextlib import contextmanager

from drivers import Transport


class Scripted(Transport):
    def __init__(self, script):
        super().__init__("instrument", "nowhere", 0.05, None)
        self.script = [(line, None) if isinstance(line, str) else line for line in script]
        self._waiting = b""

    def _open(self): ...

    def _close(self): ...

    def _write(self, data):
        assert self.script, f"sent {data!r} after the end of the conversation"
        command, reply = self.script.pop(0)
        assert data == (command if isinstance(command, bytes) else f"{command}\n".encode())
        self._waiting += f"{reply}\n".encode() if isinstance(reply, str) else reply or b""

    def _read(self, count, timeout_s):
        if not self._waiting:
            raise TimeoutError
        count = count or len(self._waiting)
        data, self._waiting = self._waiting[:count], self._waiting[count:]
        return data


@contextmanager
def conversation(*script):
    """Each line is a command, or a pair of a command and its reply."""
    link = Scripted(script)
    yield link
    assert not link.script, f"never sent {link.script[0][0]!r}"
