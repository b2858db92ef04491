"""Whether a file is on a network share, where SQLite's locks and log cannot be trusted."""

import ctypes
import re
import subprocess
import sys
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath

# WSL and sandboxes show local disks as 9p, so that type proves nothing.
_NETWORK_TYPES = re.compile(
    r"nfs4?|cifs|smb3|smbfs|afpfs|afs|ncpfs|ceph|lustre|glusterfs|davfs|webdav"
    r"|fuse\.(sshfs|glusterfs|ceph-fuse|rclone|s3fs|gvfsd-fuse)"
)
_LINUX_MOUNT = re.compile(r"^\S+ (\S+) (\S+) ", re.MULTILINE)
_MACOS_MOUNT = re.compile(r"^.+? on (/.*) \(([^,)]+)", re.MULTILINE)
_DRIVE_REMOTE = 4

Mounts = dict[PurePosixPath, str]
"""The type of file system at each mount point."""


def is_on_share(path: Path) -> bool:
    """Return True only where that can be known."""
    path = path.resolve()
    if sys.platform == "win32":
        return is_unc(path) or ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == _DRIVE_REMOTE
    else:  # noqa: RET505, since mypy reads one platform's branch only
        return is_network_mount(path, _mounts())


def is_unc(path: PurePath) -> bool:
    drive = PureWindowsPath(path).drive
    # \\?\C: is the long form of a local drive.
    return drive.startswith("\\\\") and not drive.endswith(":") and "Volume{" not in drive


def is_network_mount(path: PurePath, mounts: Mounts) -> bool:
    nearest = (mounts[place] for place in map(PurePosixPath, path.parents) if place in mounts)
    return bool(_NETWORK_TYPES.fullmatch(next(nearest, "")))


def linux_mounts(table: str) -> Mounts:
    """Read /proc/self/mounts, which writes a space in a name in octal."""
    return {
        PurePosixPath(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place)): kind
        for place, kind in _LINUX_MOUNT.findall(table)
    }


def macos_mounts(table: str) -> Mounts:
    """Read the output of `mount`."""
    return {PurePosixPath(place): kind for place, kind in _MACOS_MOUNT.findall(table)}


def _mounts() -> Mounts:
    try:
        if sys.platform == "darwin":
            table = subprocess.check_output(["/sbin/mount"], errors="surrogateescape", timeout=5)
            return macos_mounts(table)
        return linux_mounts(Path("/proc/self/mounts").read_text(errors="surrogateescape"))
    except (OSError, subprocess.SubprocessError):
        return {}
