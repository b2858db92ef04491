"""The files that a new station starts from."""

from pathlib import Path

from station.errors import InputError
from station.files import write_text
from station.text import read_text

_FOLDERS = ("sequences", "limits", "fixtures")


def starter_files(board: str) -> dict[Path, str]:
    """Return the text of each file for a virtual board, by its place in a workspace."""
    package = Path(__file__).parent
    # A wheel carries the starters inside the package. A checkout has them at its top, with the
    # reference board's in the open, where the manual's commands find them.
    if (package / "starters").is_dir():
        root = package / "starters" / board
    elif board == "reference":
        root = package.parent
    else:
        root = package.parent / "starters" / board
    return {
        file.relative_to(root): read_text(file)
        for folder in _FOLDERS
        for file in sorted((root / folder).iterdir())
        if file.is_file()
    }


def write_workspace(folder: Path, board: str = "reference") -> list[Path]:
    """Write the starter files, or none of them if that would overwrite someone's changes."""
    files = {folder / place: text for place, text in starter_files(board).items()}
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
