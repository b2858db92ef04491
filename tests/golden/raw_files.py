"""Writes .raw files as LTspice lays them out."""

import numpy as np


def write_raw(path, runs, flags="", text=False, encoding="utf-16-le", newline="\n"):
    """Each run is a time and the volts at node `out`. Node `in` is held at 7."""
    time_s, out_v = (np.concatenate(column) for column in zip(*runs, strict=True))
    header = (
        f"Title: * C:\\Zoë\\f.asc\nPlotname: Transient Analysis\nFlags: real forward {flags}\n"
        f"No. Variables: 3\nNo. Points: {len(time_s):12}\nOffset: 0.0e+000\n"
        "Command: Linear Technology Corporation LTspice XVII\nVariables:\n"
        "\t0\ttime\ttime\n\t1\tV(in)\tvoltage\n\t2\tV(out)\tvoltage\n"
    )
    if text:
        points = enumerate(zip(time_s, out_v, strict=True))
        rows = "".join(f"{n}\t\t{t:.15e}\n\t7\n\t{v:.15e}\n" for n, (t, v) in points)
        path.write_text(f"{header}Values:\n{rows}", encoding=encoding, newline=newline)
        return path
    kind = "<f8" if "double" in flags else "<f4"
    table = np.zeros(len(time_s), f"<f8,{kind},{kind}")
    table["f0"], table["f1"], table["f2"] = time_s * (-1) ** np.arange(len(time_s)), 7, out_v
    pieces = [table[name] for name in table.dtype.names] if "fastaccess" in flags else [table]
    path.write_bytes(f"{header}Binary:\n".encode(encoding) + b"".join(p.tobytes() for p in pieces))
    return path
