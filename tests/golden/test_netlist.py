"""Reading netlists as engineers and their programs write them. None of this runs ngspice."""

import numpy as np
import pytest

from station.errors import InputError
from station.spice.netlist import read_netlist
from station.spice.tolerances import Tolerances

LTSPICE = """* C:\\Users\\Zoë\\filter.asc
V1 N001 0 PULSE(0.5 2500m 0 1n 1n 0.5m
+ 1m) ; the generator
V2 vcc 0 5
R1 N001 a 4k7 tol=0.1 pwr=0.125
* a comment
C1 a 0 0.01µ V=50 Irms=0 Rser=0.1 Lser=0 mfg="Maker Inc" pn="X 1"
X§U1 a out out amp
XF out tail stage r=2k
.subckt stage i o params: r=1k
R1 i m {r}
C1 m 0 1n
E1 o 0 m 0 1
.ends
.lib C:\\Program Files\\LTC\\lib\\sub\\Amp.SUB
.lib C:\\Program Files\\LTC\\lib\\cmp\\standard.dio
.tran 5m
.step param x 1 5 1
.control
run
.endc
.backanno
.end
"""
AMP = ".subckt amp p n o\nE1 x 0 p n 1e5\nRp x y 1k\nCp y 0 1u\nE2 o 0 y 0 1\n.ends\n"
RC = "rc\nVin in 0 AC 1\nR1 in out 1k\nC1 out 0 10n\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "amp.sub").write_text(AMP)

    def read(text, encoding="utf-8", **places):
        (tmp_path / "n.cir").write_text(text, encoding=encoding, newline="\r\n")
        return read_netlist(tmp_path / "n.cir", **places)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_netlist_that_ltspice_saved(read, encoding):
    netlist = read(LTSPICE, encoding)
    assert (netlist.source, netlist.source_centre_v, netlist.source_swing_v) == ("V1", 1.5, 2)
    assert netlist.output_nodes == ("out", "0")
    assert netlist.cards[:4] == (
        "V2 vcc 0 5",
        "R1 N001 a 4k7",
        "Rser_parasitic_C1 nRser_parasitic_C1 0 0.1",
        "C1 a nRser_parasitic_C1 0.01u",
    )
    directives = {card.split()[0] for card in netlist.cards if card[0] == "."}
    assert (directives, "run" in netlist.cards) == ({".subckt", ".ends"}, False)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ([], {"R1": 0.1, "C1": 5, "XF.R1": 1, "XF.C1": 5}),
        (["r=2", "C=10%", "c1=1"], {"R1": 0.1, "C1": 1, "XF.R1": 2, "XF.C1": 10}),
        (["*=3", "XF.*=0"], {"R1": 3, "C1": 3, "XF.R1": 0, "XF.C1": 0}),
        (["X_U1.Cp=20"], {"R1": 0.1, "C1": 5, "X_U1.Cp": 20, "XF.R1": 1, "XF.C1": 5}),
    ],
)
def test_the_boards_parts_get_tolerances_and_an_amplifiers_do_not(read, settings, expected):
    found = Tolerances.parse(settings).parts_pct(read(LTSPICE))
    assert {part.name: percent for part, percent in found.items()} == expected


@pytest.mark.parametrize("setting", ["C", "C=", "C=-1", "C=nan", "C=80", "R9=1"])
def test_a_wrong_tolerance_is_refused(read, setting):
    with pytest.raises(InputError, match=r"not a tolerance|no part 'R9'"):
        Tolerances.parse([setting]).parts_pct(read(RC))


@pytest.mark.parametrize(("uniform", "sigma"), [(False, 0.06 / 3), (True, 0.06 / np.sqrt(3))])
def test_a_tolerance_is_three_sigma_or_a_half_width(rng, uniform, sigma):
    assert Tolerances({}, uniform).draw(rng, [6] * 9999).std() == pytest.approx(sigma, rel=0.03)


def test_only_the_named_section_of_a_library_is_read(read, tmp_path):
    sections = ".lib slow\n.param c=2n\n.endl\n.LIB fast\n.param c=1n5\n.endl\n"
    (tmp_path / "my parts.lib").write_text(sections)
    assert read(RC + ".lib 'my parts.lib' fast\n").cards[2:] == (".param c=1.5n",)


@pytest.mark.parametrize(
    ("text", "places", "source", "output"),
    [
        ("t\nR1 /IN /OUT 1k\nC1 /OUT GND 1n", {}, ("/in", "0"), ("/out", "0")),
        ("t\nVs 1 0 1\nR1 1 adc_in 1k", {"source": "vs"}, ("1", "0"), ("adc_in", "0")),
        ("t\nV1 a b AC 1\nR1 a p 1\nR2 b n 1", {"output": "V(P,n)"}, ("a", "b"), ("p", "n")),
        ("t\nV1 1 0 AC 1\nR1 1 2 1\nR2 2 3 1\n.PRINT AC V(1) VDB(3)", {}, ("1", "0"), ("3", "0")),
        ("t\nV1 s 0 5 AC 0\nV2 a 0 SIN(0 1 1k)\nR1 a out 1", {}, ("a", "0"), ("out", "0")),
    ],
)
def test_where_to_drive_and_read(read, text, places, source, output):
    netlist = read(text, **places)
    assert (netlist.source_nodes, netlist.output_nodes) == (source, output)


@pytest.mark.parametrize(
    ("text", "places", "message"),
    [
        ("", {}, "no circuit"),
        ("Version 4\nSHEET 1 880 680\n", {}, "is a schematic"),
        (RC.replace("out", "n2"), {}, "--output. Choose from: in, n2"),
        (RC, {"output": "outt"}, "no node 'outt'. Did you mean 'out'"),
        (RC, {"source": "V9"}, "no voltage source or node 'V9'"),
        ("t\nV1 a 0 AC 1\nV2 b 0 AC 1\nR1 a out 1", {}, "--source. Choose from: V1, V2"),
        (RC + ".include gone.lib", {}, "gone.lib' was not found"),
        (RC + ".lib amp.sub typical", {}, "no section 'typical'"),
        (RC + ".include n.cir", {}, "includes itself"),
        (RC + "X1 out s\n.subckt s a\nX1 a s\n.ends", {}, "contains itself"),
        (RC + ".control\nR2 out 0 1k", {}, "no .endc"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(read, text, places, message):
    with pytest.raises(InputError, match=message):
        read(text, **places)
