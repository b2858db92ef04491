"""The files that a new station starts from."""

from pathlib import Path

from station.errors import InputError
from station.files import write_text
from station.text import read_text

FIRMWARE_BOARD = "mcu"
"""The starter that also has the board protocol in C, and a sketch that uses it."""

_FIRMWARE_SUFFIXES = (".c", ".h", ".ino")
_FOLDERS = ("sequences", "limits", "fixtures")


def _starter_files(board: str) -> dict[Path, str]:
    """Return the text of each file for a virtual board, by its place in a workspace."""
    package = Path(__file__).parent
    # A wheel carries the starters inside the package. A checkout has them at its top, with the
    # reference board's in the open, where the manual's commands find them.
    is_wheel = (package / "starters").is_dir()
    top = package if is_wheel else package.parent
    root = top if board == "reference" and not is_wheel else top / "starters" / board
    files = {
        file.relative_to(root): read_text(file)
        for folder in _FOLDERS
        for file in sorted((root / folder).iterdir())
        if file.is_file()
    }
    if board == FIRMWARE_BOARD:
        sources = sorted((top / "firmware").glob("*/*"))
        files |= {
            file.relative_to(top): read_text(file)
            for file in sources
            if file.suffix in _FIRMWARE_SUFFIXES
        }
    return files


def write_workspace(folder: Path, board: str = "reference") -> list[Path]:
    """Write the starter files, or none of them if that would overwrite someone's changes."""
    files = {folder / place: text for place, text in _starter_files(board).items()}
    changed = [
        str(path) for path, text in files.items() if path.exists() and read_text(path) != text
    ]
    if changed:
        raise InputError(
            f"Nothing was written, because that would overwrite {', '.join(changed)}. "
            "Give a new folder."
        )
    for path, text in files.items():
        write_text(path, text)
    return list(files)
