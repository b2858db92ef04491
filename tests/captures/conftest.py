import pytest

from station.captures import read_capture


@pytest.fixture
def read(tmp_path):
    """Return a function that saves text or bytes as a file and reads it as a capture."""

    def save_and_read(content, **options):
        path = tmp_path / "capture.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_capture(path, **options)

    return save_and_read
