"""Keeping every character on a PostgreSQL server whose encoding is not UTF-8.

One that the encoding lacks is stored as in HTML, so σ as `&#963;`, and is read back as it was.
"""

import re
from typing import Any

from psycopg import Connection
from psycopg.abc import Buffer
from psycopg.types.string import StrDumperUnknown, TextLoader

_REFERENCE = re.compile(r"&#(\d{2,6});")


def keep_every_character(connection: Connection[Any], _record: object) -> None:
    stored = connection.info.parameter_status("server_encoding")
    # SQL_ASCII stores whatever bytes it is given.
    spoken = "UTF8" if stored == "SQL_ASCII" else stored
    connection.execute("SELECT set_config('client_encoding', %s, false)", [spoken])
    connection.commit()
    if spoken == "UTF8":
        return
    codec = connection.info.encoding

    class Writer(StrDumperUnknown):
        def dump(self, obj: str) -> Buffer | None:
            data = obj.replace("&#", "&#38;#").encode(codec, "xmlcharrefreplace")
            return super().dump(data.decode(codec))

    class Reader(TextLoader):
        def load(self, data: Buffer) -> str:
            return _REFERENCE.sub(lambda found: chr(int(found[1])), bytes(data).decode(codec))

    connection.adapters.register_dumper(str, Writer)
    for kind in ("text", "varchar"):
        connection.adapters.register_loader(kind, Reader)
