import os
import uuid
from pathlib import Path

import pytest

# Each core has a test worker already. BLAS threads on top of that only fight, here and in child processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("fahad_hil.mock_devices.contract")


@pytest.fixture(autouse=True, scope="session")
def _state_outside_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def _state_of_one_test(_state_outside_the_home_folder):
    """Pseudo-terminals get the same names again, so no test may find another's note about a stage."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(Path(os.environ["XDG_STATE_HOME"], uuid.uuid4().hex)))
        yield


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests of drivers spend much of their time waiting."""
    return (yield) + 1
