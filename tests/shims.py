"""Faults of the machine, as Python that runs first in a child process. Each begins once the file
that the variable FLAG names exists."""

_FLAG = """
import errno, os, pathlib, socket, time
def flagged(): return os.path.exists(os.environ["FLAG"])
def before(owner, name, act):
    real = getattr(owner, name)
    def patched(*words, **options):
        if flagged(): act(*words)
        return real(*words, **options)
    setattr(owner, name, patched)
def hang(*_):
    while flagged(): time.sleep(0.01)
"""
STUCK_DISK = _FLAG + 'before(os, "fsync", hang)'
STUCK_NAME_SERVER = (
    _FLAG + 'before(socket, "getaddrinfo", lambda host, *_: host == "localhost" and hang())'
)
STEPPED_CLOCK = (
    _FLAG + 'real = time.time\ntime.time = lambda: real() + flagged() * float("{step_s}")'
)
# As root, file modes would not do.
READ_ONLY_STATE = (
    _FLAG
    + """
def refuse(path, mode="w", *_):
    if mode[0] != "r" and ("lab1." in path.name or path.suffix == ".tmp"):
        raise OSError(errno.EROFS, "Read-only file system")
before(pathlib.Path, "open", lambda path, mode="r", *_: refuse(path, mode))
before(pathlib.Path, "unlink", lambda path, *_: path.exists() and refuse(path))
real_open = pathlib.Path.open
pathlib.Path.open = lambda path, mode="r", *rest, **options: real_open(path, mode, *rest, **options)
"""
)
# A limit of zero on the size of files fails every write, as a full disk does. The log needs one.
FULL_DISK = """
import os, resource, subprocess, sys
if "serve" in sys.orig_argv:
    os.dup2(subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=2).stdin.fileno(), 2)
    sys.stderr = open(2, "w", closefd=False)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
"""
