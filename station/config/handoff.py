"""The fixture's `[handoff]` table: where a run goes once it is stored."""

import re
from typing import Any
from urllib.parse import unquote

from pydantic import field_validator

from station.config.model import Model, Timeout

_SERVER_URL = re.compile(r"postgres(ql)?(\+\w+)?://")
_PASSWORD_IN_URL = re.compile(r"://[^/]*:.*@|password\s*=", re.DOTALL | re.IGNORECASE)


class HandoffSetup(Model):
    command: list[str] | None = None
    timeout_s: Timeout = 10.0
    sync_to: str | None = None

    @field_validator("command", mode="before")
    @classmethod
    def _program_and_arguments(cls, command: Any) -> Any:
        if not (isinstance(command, list) and command and command[0]):
            raise ValueError(
                "no shell reads this, so list the program and each argument, "
                'as in ["python", "label.py"]'
            )
        if any(isinstance(word, str) and not word.isprintable() for word in command):
            raise ValueError("it holds a control character. Write Windows paths in 'single quotes'")
        return command

    @field_validator("sync_to")
    @classmethod
    def _server_without_password(cls, url: str) -> str:
        if _PASSWORD_IN_URL.search(unquote(url)):
            raise ValueError(
                "this file is stored with every run, so it must hold no password. "
                "Give that in PGPASSWORD or a .pgpass file"
            )
        if not _SERVER_URL.match(url):
            raise ValueError("give a server, as in postgresql://USER@HOST/NAME")
        return url
