"""The loop's process, which can start before its rig is read, so that both processes import at
once. For that, this module imports nothing that is slow."""

import gc
import os

from myoexo.runtime import child_process


class LoopProcess(child_process.Child):
    """It touches no device until it is handed a `loop_job.Job`."""

    def __init__(self, keyboard: int | None) -> None:
        self.ring_fds = os.memfd_create("myoexo-ring"), os.memfd_create("myoexo-ring")
        self.errors_fd = os.memfd_create("myoexo-law-errors")
        keys = () if keyboard is None else (keyboard,)
        super().__init__(__name__, None, (*self.ring_fds, self.errors_fd, *keys))

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        for fd in *self.ring_fds, self.errors_fd:
            os.close(fd)


if __name__ == "__main__":
    gc.set_threshold(50_000)  # collections would take a quarter of the imports' time
    from numba.core.registry import cpu_target

    from myoexo.runtime.loop_job import work

    # Loading the first kernel would do this, but only after the wait for the job.
    cpu_target.target_context.refresh()
    child_process.serve(work)
