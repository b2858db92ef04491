import numpy as np
import pytest

from station.golden import build_window
from tests.golden.board_models import BUTTERWORTH, FS_HZ, golden_boards


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def golden_frames():
    rng = np.random.default_rng(0)
    frames = BUTTERWORTH.draw(rng, 30).frames(rng)
    frames.flags.writeable = False
    return frames


@pytest.fixture(scope="session")
def window(golden_frames):
    boards = golden_boards(
        golden_frames,
        sample_rate_hz=FS_HZ,
        period_samples=FS_HZ / 763,
        stimulus={"shape": "square", "amplitude_vpp": 3.66},
        bits=12,
        coding="signed",
        level=0.0,
    )
    return build_window(boards, pool_channels=True, source={"lot": "Los März"})
