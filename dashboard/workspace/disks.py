"""Whether a folder is on network storage, where SQLite must be used differently.

SQLite's write-ahead log needs memory that all its users share, so it cannot work across machines
(sqlite.org/wal.html). Its rollback journal needs only file locks.
"""

import logging
from functools import cache
from pathlib import Path

import psutil

_NETWORK_KINDS = (
    *("nfs", "cifs", "smb", "afp", "afs", "webdav", "davfs", "fuse.", "macfuse", "osxfuse"),
    *("lustre", "gpfs", "beegfs", "ceph", "gluster", "panfs", "wekafs", "pvfs", "gfs", "ocfs"),
    *("9p", "virtiofs", "vboxsf", "drvfs"),  # A virtual machine's view of its host's folders.
)
_UNSHARED_LOCKS = frozenset(
    ("nolock", "nolocks", "locallocks", "nobrl", "noflock", "localflock")
) | {f"local_lock={kind}" for kind in ("all", "flock", "posix")}
_log = logging.getLogger(__name__)


@cache
def is_on_network(folder: Path) -> bool:
    folder = folder.resolve()
    if folder.drive.startswith("\\\\"):  # Windows resolves a mapped drive to \\server\share.
        return True
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    # Of two mounts at one place, as an automounter leaves them, the later one counts.
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    if mount is None or not mount.fstype.lower().startswith(_NETWORK_KINDS):
        return False
    unshared = sorted(_UNSHARED_LOCKS.intersection(mount.opts.split(",")))
    if unshared or "fuse" in mount.fstype:
        _warn_of_locks(mount.mountpoint, ", ".join([mount.fstype, *unshared]))
    return True


@cache
def _warn_of_locks(mount_point: str, how: str) -> None:
    _log.warning(
        "The workspace is on network storage whose locks other machines may not see (%s: %s). "
        "Using it from two machines at once could damage the verdicts. Keep to one machine, or "
        "set TAUSCOPE_HOME to a local disk.",
        mount_point,
        how,
    )
