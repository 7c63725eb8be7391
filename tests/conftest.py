import os

import pytest

# Each core has a test worker already. BLAS threads on top of that only fight, here and in child processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("fahad_hil.mock_devices.contract")


@pytest.fixture(autouse=True, scope="session")
def _state_outside_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests of drivers spend much of their time waiting."""
    return (yield) + 1
