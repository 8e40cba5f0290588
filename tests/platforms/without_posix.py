"""Runs the command on Linux with what Windows lacks taken away, and some of its rules imposed."""

import builtins
import errno
import importlib
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

MODULES = "fcntl grp pty pwd resource syslog termios tty"
NAMES = {
    os: """O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_TMPFILE chown fchmod fchown fdatasync fork
        getegid geteuid getgid getloadavg getpgid getuid getxattr killpg link lockf mkfifo nice
        pathconf posix_fadvise posix_fallocate pread pwrite sched_getaffinity sched_setaffinity
        sendfile setsid setxattr statvfs sync sysconf""",
    signal: """SIGALRM SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 SIGWINCH SIG_BLOCK SIG_SETMASK
        SIG_UNBLOCK alarm pause pthread_kill pthread_sigmask setitimer sigwait""",
}
# On Linux these need POSIX names in order to load.
LOADED_FIRST = "asyncio locket multiprocessing.synchronize psutil shutil tempfile"
DASK_NEEDS = {*NAMES[os].split(), "SIGKILL"}  # on Linux, where it has no cause to do without
OTHER_DRIVE = "other-drive"


class WindowsSys:
    """Only the package sees this. Its libraries must still load their Linux builds."""

    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


def import_for_windows(name, globals=None, *arguments, real=builtins.__import__, **options):
    if name == "sys" and (globals or {}).get("__name__", "").startswith("rrc_gpu"):
        return WindowsSys()
    return real(name, globals, *arguments, **options)


def is_open(path):
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if descriptor.samefile(path):
                return True
    return False


def refuse_as_windows(event, arguments):
    """An open file cannot be renamed, replaced or removed, and a folder cannot be opened."""
    if event in ("os.rename", "os.remove"):
        refused = any(map(is_open, arguments[: 2 if event == "os.rename" else 1]))
    else:
        is_ours = event == "open" and sys._getframe(1).f_globals["__name__"].startswith("rrc_gpu")
        refused = is_ours and not isinstance(arguments[0], int) and Path(arguments[0]).is_dir()
    if refused:
        raise PermissionError(errno.EACCES, "Access is denied", arguments[0])


def rename_without_replacing(source, target):
    if os.path.lexists(target):
        raise FileExistsError(errno.EEXIST, "it exists", target)
    Path(source).replace(target)


def relpath_on_one_drive(path, start=os.curdir, real=os.path.relpath):
    if (OTHER_DRIVE in Path(path).parts) != (OTHER_DRIVE in Path(start).parts):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")
    return real(path, start)


def imitate_windows():
    for name in LOADED_FIRST.split():
        importlib.import_module(name)
    sys.modules.update(dict.fromkeys(MODULES.split()))
    kept = DASK_NEEDS if "--scheduler" in sys.argv else set()
    for module, names in NAMES.items():
        for name in set(names.split()) - kept:
            vars(module).pop(name, None)
    builtins.__import__ = import_for_windows
    os.rename, os.path.relpath = rename_without_replacing, relpath_on_one_drive
    sys.addaudithook(refuse_as_windows)


if __name__ == "__main__":
    imitate_windows()
    from rrc_gpu.cli import main

    sys.exit(main())
