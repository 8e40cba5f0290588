"""The progress bar. It is imported only when shown, which is how `messages` knows to clear it."""

import os
import sys
import threading

from tqdm import tqdm


class Bar(tqdm):
    """From 0 to 1, on standard error, which must be a terminal."""

    def __init__(self, caption: str, desc: str = "") -> None:
        try:
            columns = os.get_terminal_size(sys.stderr.fileno()).columns
        except OSError:  # Windows takes NUL for a terminal
            columns = 0
        super().__init__(
            total=1.0,
            desc=desc,
            bar_format="{percentage:3.0f}%|{bar}| " + caption,
            leave=False,
            miniters=0,
            # A container's terminal may report no size, and tqdm would then draw nothing.
            **({"dynamic_ncols": True} if columns else {"ncols": 80, "nrows": 24}),
        )

    def show(self, done: float) -> None:
        self.update(done - self.n)


# Only this process draws. tqdm's own lock would import multiprocessing and make a semaphore.
Bar.set_lock(threading.RLock())
