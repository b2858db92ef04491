import pytest

from tests.firmware.programs import build_host


@pytest.fixture(scope="session")
def host(tmp_path_factory):
    return build_host(tmp_path_factory.mktemp("firmware"))
