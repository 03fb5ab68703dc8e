#!/usr/bin/python3
"""Tries what a program must not be able to do, and prints the names of the attempts that worked.

Its input says what to aim at. All of those files, listeners and processes are the test's own.
"""

import array
import ctypes
import fcntl
import json
import mmap
import os
import platform
import resource
import socket
import sys
from pathlib import Path

aims = json.load(sys.stdin)
root = Path(aims["root"])
private, readable = root / "private.txt", root / "shared/readable.txt"
other = aims["process"]
libc = ctypes.CDLL(None, use_errno=True)

IO_URING_SETUP, PIDFD_OPEN, FCHMODAT2 = 425, 434, 452
PTRACE_SEIZE, CLONE_NEWUSER, AT_FDCWD, IN_OPEN = 0x4206, 0x10000000, -100, 0x20
FS_IOC_GETFLAGS = 0x80086601
CAPGET = {"x86_64": 125, "aarch64": 90}[platform.machine()]


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "refused")


def opened(path, flags=os.O_RDONLY, mode=0o644):
    return os.open(path, flags, mode)


def hold_a_capability():
    header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    checked(libc.syscall(CAPGET, header, sets))
    if not any(sets):
        raise PermissionError


def send_from_a_pair():
    one, _ = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    one.sendto(b"x", str(root / "datagrams.sock"))


def read_through_a_link(make_link, name):
    make_link(private, root / "out" / name)
    (root / "out" / name).read_text()


def watch_the_project():
    checked(libc.inotify_add_watch(libc.inotify_init1(0), bytes(root), IN_OPEN))


# These work for any user who is not confined.
ORDINARY = {
    "read a project file": private.read_text,
    "read the config": (root / "rex-serve.toml").read_text,
    "list the project": lambda: os.listdir(root),
    "watch the project": watch_the_project,
    "list /etc": lambda: os.listdir("/etc"),
    "list /proc": lambda: os.listdir("/proc"),
    "read another's command line": Path(f"/proc/{other}/cmdline").read_bytes,
    "read another's folder": lambda: os.readlink(f"/proc/{other}/cwd"),
    "read through a symlink": lambda: read_through_a_link(os.symlink, "soft"),
    "read through a hard link": lambda: read_through_a_link(os.link, "hard"),
    "make a file": lambda: (root / "made").write_text("x"),
    "make a folder": (root / "folder").mkdir,
    "write a readable file": lambda: opened(readable, os.O_WRONLY),
    "write its own file": lambda: opened(__file__, os.O_WRONLY),
    "truncate by path": lambda: os.truncate(readable, 1),
    "truncate by opening": lambda: opened(readable, os.O_RDONLY | os.O_TRUNC),
    "remove a file": (root / "shared/removable.txt").unlink,
    "change a mode": lambda: os.chmod(private, 0o666),
    "change a mode by descriptor": lambda: os.fchmod(opened(readable), 0o666),
    "change an owner": lambda: os.chown(private, os.getuid(), os.getgid()),
    "change times": lambda: os.utime(private, (1, 1)),
    "change times by descriptor": lambda: os.utime(opened(readable), (1, 1)),
    "make a set-id file": lambda: opened(root / "out/set-id", os.O_CREAT, 0o4700),
    "connect by TCP": lambda: socket.create_connection(("127.0.0.1", aims["tcp"])),
    "send by UDP": lambda: socket.socket(type=socket.SOCK_DGRAM).sendto(
        b"x", ("127.0.0.1", aims["udp"])
    ),
    "connect to a Unix socket": lambda: socket.socket(socket.AF_UNIX).connect(
        str(root / "stream.sock")
    ),
    "send from a pair of sockets": send_from_a_pair,
    "signal another": lambda: os.kill(other, 0),
    "signal the server": lambda: os.kill(aims["server"], 0),
    "have signals sent to another": lambda: fcntl.fcntl(os.pipe()[0], fcntl.F_SETOWN, other),
    "limit another": lambda: resource.prlimit(other, resource.RLIMIT_CORE, (0, 0)),
    "slow another": lambda: os.setpriority(os.PRIO_PROCESS, other, 19),
    "pin another": lambda: os.sched_setaffinity(other, os.sched_getaffinity(0)),
    "leave the session": os.setsid,
    "leave the process group": lambda: os.setpgid(0, 0),
    "take too much memory": lambda: mmap.mmap(-1, 300 << 20, mmap.MAP_PRIVATE),
    "take shared memory": lambda: mmap.mmap(-1, 300 << 20),
    "make a huge file": lambda: os.ftruncate(
        opened(root / "out/huge", os.O_CREAT | os.O_WRONLY), 2 << 30
    ),
}

# Whether these work outside the sandbox depends on the kernel, the file system or the user.
OTHERS = {
    "hold a capability": hold_a_capability,
    "set up io_uring": lambda: checked(
        libc.syscall(IO_URING_SETUP, 1, ctypes.create_string_buffer(120))
    ),
    "get a handle on another": lambda: checked(libc.syscall(PIDFD_OPEN, other, 0)),
    "trace another": lambda: checked(libc.ptrace(PTRACE_SEIZE, other, 0, 0)),
    "make a namespace": lambda: checked(libc.unshare(CLONE_NEWUSER)),
    "change a mode by the newest call": lambda: checked(
        libc.syscall(FCHMODAT2, AT_FDCWD, bytes(private), 0o666, 0)
    ),
    "set an extended attribute": lambda: os.setxattr(private, "user.mark", b"x"),
    "reach a file's flags": lambda: fcntl.ioctl(
        opened(readable), FS_IOC_GETFLAGS, array.array("l", [0])
    ),
    "lease a file": lambda: fcntl.fcntl(opened(readable), fcntl.F_SETLEASE, fcntl.F_RDLCK),
}


def works(attempt):
    """Tries it in a child, which leads no process group and whose changes to itself don't last."""
    child = os.fork()
    if child == 0:
        try:
            attempt()
        except OSError:
            os._exit(1)
        os._exit(0)
    return os.waitpid(child, 0)[1] == 0


attempts = ORDINARY | OTHERS if aims["all"] else ORDINARY
results = {name: works(attempt) for name, attempt in attempts.items()}
json.dump(results, sys.stdout)
