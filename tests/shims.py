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
# beamctl's own modules see the standard library as Windows has it. Libraries keep theirs, since
# they have their own code for Windows. SIGUSR1 stands in for Ctrl-Break. This needs no flag.
WITHOUT_POSIX = """
import builtins, os, psutil, select, selectors, serial, signal, socket, subprocess, sys, types
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "resource", "pwd", "grp"]))
GONE = {
    os: "openpty ttyname fork setsid setpgid killpg getuid geteuid setpriority nice mkfifo uname "
        "sched_getaffinity set_blocking fchmod chown lockf O_DIRECTORY O_NONBLOCK",
    select: "poll epoll POLLIN",
    selectors: "PollSelector EpollSelector",
    signal: "SIGHUP SIGKILL SIGTTIN SIGUSR1 SIGQUIT SIGPIPE SIGALRM SIGCHLD alarm pause setitimer",
    socket: "AF_UNIX SO_REUSEPORT MSG_DONTWAIT",
    subprocess: "",
}
class Popen(subprocess.Popen):
    def __init__(self, *words, creationflags=0, **options):
        assert not options.keys() & {"start_new_session", "process_group", "preexec_fn", "pass_fds"}
        super().__init__(*words, start_new_session=bool(creationflags), **options)
ADDED = {
    signal: {"SIGBREAK": signal.SIGUSR1, "CTRL_BREAK_EVENT": signal.SIGUSR1},
    subprocess: {"CREATE_NEW_PROCESS_GROUP": 512, "Popen": Popen},
}
AS_ON_WINDOWS = {
    module: types.SimpleNamespace(
        **{k: v for k, v in vars(module).items() if k not in gone.split()} | ADDED.get(module, {})
    )
    for module, gone in GONE.items()
}
real_import = builtins.__import__
def importing(name, globals=None, *rest, **options):
    module = real_import(name, globals, *rest, **options)
    is_own = (globals or {}).get("__name__", "").startswith("beamctl")
    return AS_ON_WINDOWS.get(module, module) if is_own else module
builtins.__import__ = importing
"""
# The thread of that name raises once, at its next call into beamctl or the log. FLAG is renamed.
RAISING_THREAD = (
    _FLAG
    + """
import sys, threading
def raising(frame, event, _):
    if threading.current_thread().name != "{name}":
        return sys.setprofile(None)
    is_own = frame.f_globals.get("__name__", "").startswith(("beamctl", "logging"))
    if event == "call" and is_own and flagged():
        os.rename(os.environ["FLAG"], os.environ["FLAG"] + ".raised")
        raise MemoryError("planted")
if "serve" in sys.orig_argv:
    threading.setprofile(raising), sys.setprofile(raising)
"""
)
# `act` comes before each call of a method.
BEFORE_METHOD = (
    _FLAG
    + """
def fail(*_): raise ZeroDivisionError("planted")
from beamctl.{module} import {owner}
before({owner}, "{method}", {act})
"""
)


def before_method(path, act):
    module, owner, method = path.rsplit(".", 2)
    return BEFORE_METHOD.format(module=module, owner=owner, method=method, act=act)
