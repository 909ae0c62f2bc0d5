"""Processes that draw a cohort's plots. Matplotlib gains nothing from threads."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

_MOST_PROCESSES = 4


@contextmanager
def plot_pool(cores: int) -> Iterator[Executor | None]:
    """Start the processes, or give None if there is one core or the system allows no more.

    They are new processes, since a fork would inherit the locks of JAX's threads. Each takes a
    second to get ready, so enter this early.
    """
    count, ready = min(cores, _MOST_PROCESSES), None
    with ExitStack() as stack:
        if count > 1:
            with suppress(OSError, NotImplementedError):
                pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare)
                stack.callback(pool.shutdown, cancel_futures=True)
                for _ in range(count):
                    pool.submit(_load_plots)
                ready = pool
        yield ready


def _prepare() -> None:
    if hasattr(os, "nice"):  # Getting ready must not take a core from the sampler.
        os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command reports Ctrl-C, and ends the pool.
    threading.Thread(target=_end_with_the_command, daemon=True).start()


def _end_with_the_command() -> None:
    """A pool's processes would wait for ever after the command was killed."""
    if command := multiprocessing.parent_process():
        command.join()
        os._exit(1)


def _load_plots() -> None:
    gc.set_threshold(200_000, 10, 10)
    from numpyro_betagos.copynumber.output.folder_plots import shared_painter

    shared_painter()
    gc.freeze()
