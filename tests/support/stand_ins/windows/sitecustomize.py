"""On PYTHONPATH, this gives a Linux Python and its children some of the limits of Windows.

Names that Python documents as Unix-only are gone. An open file can be neither renamed, replaced
nor removed, only a file that is open for writing can be flushed, and text has no default encoding.
"""

import errno
import fcntl
import os
import signal
import sys
import warnings
from pathlib import Path

for name in ("fcntl", "grp", "pwd", "resource", "termios"):
    sys.modules[name] = None
for name in ("SIGALRM", "SIGHUP", "SIGPIPE", "SIGQUIT", "SIGUSR1", "alarm", "pthread_sigmask"):
    delattr(signal, name)
for name in ("O_DIRECTORY", "O_NONBLOCK", "fchmod", "mkfifo", "pread", "sched_getaffinity"):
    delattr(os, name)
warnings.filterwarnings("error", category=EncodingWarning, module="dwchanest")


def refuse_open_files(event, arguments):
    count = {"os.remove": 1, "os.rename": 2}.get(event, 0)
    for name in arguments[:count]:
        if Path(os.fsdecode(name)).resolve() in map(Path.resolve, Path("/proc/self/fd").iterdir()):
            raise PermissionError(errno.EACCES, "The file is being used by another process", name)


def fsync(descriptor, flush=os.fsync):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    flush(descriptor)


sys.addaudithook(refuse_open_files)
os.fsync = fsync
