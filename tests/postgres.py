"""A PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path
from urllib.parse import quote

from tests.support import unavailable

PASSWORD = "s3cret@pw/x"


class Server:
    def __enter__(self):
        debians = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        pg_ctl = shutil.which(
            "pg_ctl", path=os.pathsep.join(map(str, [*os.get_exec_path(), *debians]))
        )
        self._pg_ctl = pg_ctl or unavailable("needs PostgreSQL's pg_ctl")
        self._folder = Path(tempfile.mkdtemp())
        (self._folder / "password").write_text(PASSWORD)
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.name == "posix" and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._control("initdb", "-o", "-U line -A scram-sha-256 --pwfile password -E UTF8 -N")
        with (self._folder / "data/postgresql.conf").open("a") as settings:
            settings.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\nfsync = off\n"
                "unix_socket_directories = ''\ntimezone = 'Asia/Tokyo'\n"
            )
        self.start()
        return self

    def __exit__(self, *exception):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        self._control("start", "-l", "log")

    def crash(self):
        self._control("stop", "-m", "immediate")

    def url(self, name, password=quote(PASSWORD, safe="")):  # noqa: B008
        return f"postgresql://line:{password}@127.0.0.1:{self.port}/{name}"

    def new_database(self, encoding="UTF8"):
        import psycopg

        name = f"boards_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(
                f"CREATE DATABASE {name} ENCODING {encoding} LOCALE 'C' TEMPLATE template0"
            )
        return self.url(name)

    def _control(self, *arguments):
        command = [self._pg_ctl, *arguments, "-s", "-D", "data"]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, timeout=120)
