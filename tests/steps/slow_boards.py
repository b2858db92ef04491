"""Fixtures for the boards that are tested with levels and modes, over a general DAQ."""

from tests.workspace import FIXTURE

_MODE = """[[actions]]
around = "mode"
mode = "{}"
switch = "relays"
before = ["ROUT:CLOS (@{relay})"]
after = ["ROUT:OPEN (@{relay})"]
"""
_BOARDS = {
    "industrial": """channels = 8
sample_rate_hz = 1000
bits = 16
coding = "unsigned"
unit = "mA"
range = [0, 24]
units_per_v = 2.5
"""
    + "".join(
        f'inputs.ch{n} = {{ unit = "V", range = [0, 10], units_per_v = 1 }}\n' for n in range(4, 8)
    ),
    "load-cell": """channels = 1
sample_rate_hz = 10
bits = 24
coding = "signed"
unit = "mV"
range = [-20, 20]
units_per_v = 10
settle_samples = 4
""",
    "biopotential": """channels = 8
sample_rate_hz = 250
bits = 24
coding = "signed"
unit = "µV"
range = [-187500, 187500]
units_per_v = 5e4
settle_samples = 4
"""
    + _MODE.format("shorted", relay=301)
    + _MODE.format("common", relay=302)
    + "units_per_v = 1e6\n"
    + _MODE.format("series", relay=303)
    + "series_ohm = 1e6\n",
}


def with_board(workspace, kind, **faults):
    """Write the fixture, in which each keyword is the serial number of a faulty board."""
    workspace.write(
        FIXTURE,
        f"safe_voltage_v = 10\n[generator]\n[switches.relays]\n[board]\n{_BOARDS[kind]}"
        f'\n[virtual]\npaced = false\nboard = "{kind}"\ndaq = "scpi-board"\n[virtual.faults]\n',
    )
    workspace.give_faults(faults)
    return workspace


def over_modbus(workspace):
    workspace.edit(FIXTURE, 'daq = "scpi-board"', 'daq = "modbus"')
    workspace.edit(FIXTURE, "[generator]", '[daq]\ndriver = "modbus"\n[generator]')
    return workspace


def add_divider(workspace):
    """Give a starter's fixture the mode `attenuated`."""
    mode = _MODE.format("attenuated", relay=304)
    workspace.edit(FIXTURE, "\n[virtual]\n", f"\n[instruments.relays]\n{mode}[virtual]\n")
