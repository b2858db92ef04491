"""The files that a new station starts from."""

from pathlib import Path

from station.errors import InputError
from station.files import write_text
from station.text import read_text

_FOLDERS = ("sequences", "limits", "fixtures")


def starter_files() -> dict[Path, str]:
    """Return the text of each file, by its place in a workspace."""
    package = Path(__file__).parent
    # A wheel carries the folders inside the package. A checkout has them at its top.
    root = package / "starter" if (package / "starter").is_dir() else package.parent
    return {
        file.relative_to(root): read_text(file)
        for folder in _FOLDERS
        for file in sorted((root / folder).iterdir())
        if file.is_file()
    }


def write_workspace(folder: Path) -> list[Path]:
    """Write the starter files, or none of them if that would overwrite someone's changes."""
    files = {folder / place: text for place, text in starter_files().items()}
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
