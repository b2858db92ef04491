"""ngspice's answer for a netlist, and the model's to compare it with."""

import subprocess

import numpy as np

from tests.support import program


def gains(modes, frequencies_hz):
    return np.array([modes.response(hz)[0] for hz in frequencies_hz])


def ngspice(netlist, analysis, folder):
    control = f".control\nset numdgt=12\n{analysis}\nwrdata out.txt v(out)\nquit\n.endc\n.end\n"
    (folder / "run.cir").write_text(netlist.removesuffix(".end\n") + control)
    subprocess.run(
        [program("ngspice"), "-b", "run.cir"], cwd=folder, check=True, capture_output=True
    )
    return np.loadtxt(folder / "out.txt").T
