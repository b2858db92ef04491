"""Start one of the station's modules as a child process, with pipes to and from it."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path
from subprocess import Popen


def start_child(module: str) -> Popen[bytes]:
    """The module must end when its standard input does, so that it cannot outlive the station."""
    # Without the padding, glibc returns each large array's memory, and must fault it in again.
    environment = {"MALLOC_TOP_PAD_": str(2**25), **os.environ, "OPENBLAS_NUM_THREADS": "1"}
    # The child must run this very copy of the package, even one that is not installed.
    home = Path(__file__).resolve().parents[1]
    if home != Path(sysconfig.get_path("purelib")).resolve():
        paths = (str(home), environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    # Ctrl-C must not reach the child: the station still has to switch the output off.
    return Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
