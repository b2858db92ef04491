"""What the operator has set up, which is kept beside the database through a restart."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from station.files import write_text


class Shift(BaseModel):
    model_config = ConfigDict(frozen=True)

    operator: str | None = None
    lot: str | None = None
    choice: str | None = None
    """The label of the chosen test."""
    unused_sites: frozenset[int] = frozenset()
    loaded: tuple[str, ...] = ()
    """The boards that are scanned and wait for the other sites, to be named after a restart."""

    @classmethod
    def read(cls, file: Path) -> "Shift":
        """Return the saved shift, or a blank one if its file is lost or damaged."""
        try:
            return cls.model_validate_json(file.read_bytes())
        except (OSError, ValidationError):
            return cls()

    def save(self, file: Path) -> None:
        write_text(file, self.model_dump_json())
