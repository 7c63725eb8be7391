"""Runs numbered trials on several cores, and returns them in order."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits

Outcome = TypeVar("Outcome")


def run_trials(
    trial: Callable[[int], Outcome], trials: int, workers: int | None, progress: Callable[[int, int], None]
) -> list[Outcome]:
    """Call `trial` with each number below `trials`, and return the outcomes in order.

    One BLAS thread a worker: more are slower here, and would sum in another order.
    """
    workers = min(workers or cpu_count(), trials)
    outcomes = []
    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks", module="joblib")  # of those that Ctrl-C cancels
        with _ignoring_ctrl_c():
            pool = Parallel(workers, return_as="generator", batch_size=1)
            finished = pool(delayed(trial)(index) for index in range(trials))
        with closing(finished):
            for outcome in finished:
                outcomes.append(outcome)
                progress(len(outcomes), trials)
    return outcomes


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """A block in which new workers ignore Ctrl-C for good, so none prints a traceback. This process stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
