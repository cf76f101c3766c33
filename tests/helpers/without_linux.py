"""Runs Python's source from standard input with what a Mac or Windows lacks hidden.

Libraries choose their own ways on those systems, so they are imported first. smbus2 has none.
"""

import importlib
import mmap
import os
import re
import select
import signal
import socket
import sys
import warnings

LIBRARIES = (
    "numba scipy.signal scipy.optimize scipy.io pyarrow.csv pyarrow.ipc matplotlib.figure jinja2 "
    "pydantic rich.progress typer serial multiprocessing.connection multiprocessing.pool"
)
MODULES = "fcntl termios tty pty pwd grp resource smbus2 gpiod spidev"
ATTRIBUTES = {
    os: "memfd_create|sched_.*|SCHED_.*|fdatasync|fork.*|pread|pwrite|openpty|mkfifo|posix_.*|"
    "get(e?uid|e?gid|pgrp|pgid|loadavg)|tcgetpgrp|killpg|setsid|nice|sysconf|statvfs|uname|"
    "[gs]et_blocking|O_(NONBLOCK|NOCTTY|DIRECTORY|CLOEXEC|NOFOLLOW)",
    mmap: "MAP_.*|PROT_.*|MADV_.*",
    select: "e?poll|E?POLL.*",
    signal: "SIG(HUP|QUIT|TSTP|TTIN|KILL|STOP|CONT|ALRM|PIPE|CHLD|USR.)|pthread_.*|pause|alarm|"
    "[gs]etitimer|ITIMER_.*",
    socket: "AF_(UNIX|CAN)|CAN_.*",
}

for name in LIBRARIES.split():
    importlib.import_module(name)
sys.modules.update(dict.fromkeys(MODULES.split()))
for module, pattern in ATTRIBUTES.items():
    for name in filter(re.compile(pattern).fullmatch, dir(module)):
        delattr(module, name)
sys.platform = "darwin"
# Windows would read and write such a file in its own code page.
warnings.filterwarnings("error", category=EncodingWarning, module="myoexo")
exec(sys.stdin.read())
