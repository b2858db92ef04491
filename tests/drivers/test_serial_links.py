"""The serial keys of a fixture's links. A pseudo-terminal has no parity and no DTR, so those are
followed as far as pyserial and VISA."""

import os
import select
import sys
import threading
import time
from contextlib import suppress
from unittest import mock

import pytest
import serial
from pydantic import ValidationError
from pyvisa import constants
from pyvisa.resources import SerialInstrument
from serial.tools.list_ports_common import ListPortInfo

from drivers import LinkError, UnsupportedError
from drivers.transports.serial_settings import SerialSettings
from drivers.transports.visa import VisaTransport
from station.config.instruments import DaqSetup, InstrumentSetup
from tests.devices import Device
from tests.support import ROOT, needs_pty
from tests.workspace import FIXTURE

pytestmark = pytest.mark.system

UNUSUAL = {"baud": 9600, "data_bits": 7, "parity": "even", "stop_bits": 2, "dtr": False}
TEXT = {"identify": "id", "identity": "A", "capture": "read {samples}", "framing": "lines"}


def link_to(address, library="@py", **keys):
    return InstrumentSetup(address=address, **keys).transport("meter", address, library)


def through_visa(address, **keys):
    """pyvisa-py stands in for a vendor's library."""
    return VisaTransport("meter", address, 2, SerialSettings(**keys), "@py")


@pytest.fixture
def terminal():
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    yield ours, theirs
    for each in (ours, theirs):
        with suppress(OSError):
            os.close(each)


def test_the_manual_has_every_key():
    manual = (ROOT / "docs/daqs.md").read_text("utf-8")
    assert [key for key in SerialSettings.model_fields if f"`{key}`" not in manual] == []


@pytest.mark.parametrize("address", ["COM3", "ASRL3::INSTR", "asrlCOM3::instr"])
def test_pyserial_has_every_setting_before_it_opens_the_port(address):
    opened = []

    class WindowsPort(serial.SerialBase):
        set_buffer_size = mock.Mock()

        def open(self):
            opened.append((self.port, self.dtr, self.rts, self.get_settings()))

    with mock.patch.object(serial, "Serial", WindowsPort):
        link_to(address, **UNUSUAL, flow_control="rts-cts").open()
    ((port, dtr, rts, settings),) = opened
    assert (port, dtr, rts) == ("COM3", False, True)
    wanted = {"baudrate": 9600, "bytesize": 7, "parity": "E", "stopbits": 2, "rtscts": True}
    assert settings.items() >= (wanted | {"xonxoff": False, "dsrdtr": False}).items()
    assert WindowsPort.set_buffer_size.call_args.args[0] == 2**20


def test_a_vendors_visa_gets_the_settings_that_the_fixture_gives():
    port = mock.MagicMock(spec=SerialInstrument, visalib=mock.MagicMock())
    link = link_to(
        "ASRL3::INSTR", "@ivi", **UNUSUAL, flow_control="rts-cts", receive_buffer_bytes=65536
    )
    with mock.patch("pyvisa.ResourceManager") as manager:
        manager().open_resource.return_value = port
        link.open()
        link.close()
    assert port.baud_rate == 9600
    assert dict(each.args for each in port.set_visa_attribute.call_args_list) == {
        constants.VI_ATTR_ASRL_DATA_BITS: 7,
        constants.VI_ATTR_ASRL_PARITY: constants.VI_ASRL_PAR_EVEN,
        constants.VI_ATTR_ASRL_STOP_BITS: constants.VI_ASRL_STOP_TWO,
        constants.VI_ATTR_ASRL_FLOW_CNTRL: constants.VI_ASRL_FLOW_RTS_CTS,
        constants.VI_ATTR_ASRL_DTR_STATE: constants.VI_STATE_UNASSERTED,
    }
    port.visalib.set_buffer.assert_called_with(port.session, constants.VI_IO_IN_BUF, 65536)


def test_a_transfer_is_allowed_the_time_of_its_parity_and_stop_bits():
    link = link_to("loop://", baud=1200, parity="odd", stop_bits=2, timeout_s=0.05)
    with (
        mock.patch.object(link, "_read", side_effect=TimeoutError),
        pytest.raises(LinkError, match=r"within 1\.2 s"),
    ):
        link.read_exactly(115)


@pytest.mark.parametrize("cr_ends", [False, True])
def test_lines_are_not_read_byte_by_byte_which_a_slow_computer_would_take_for_silence(cr_ends):
    with Device(lambda _: "1234,5678\n" * 100) as device:
        (link := link_to(device.address)).open()
        link.write(b"read\n")
        with mock.patch.object(link._port, "read", wraps=link._port.read) as read:
            assert {link.read_line(cr_ends=cr_ends) for _ in range(100)} == {b"1234,5678"}
        link.close()
    assert read.call_count < 100


def test_a_reply_that_came_while_the_computer_stalled_is_not_silence():
    (link := link_to("loop://")).open()
    link.write(b"on time\n")
    with link.stopped_by(lambda: time.sleep(0.02)):
        assert link.read_line(0.01) == b"on time"
        with pytest.raises(LinkError, match="no complete answer"):
            link.read_line(0.01)
    link.close()


@needs_pty
@pytest.mark.parametrize("make_link", [link_to, through_visa])
def test_a_port_that_is_kept_open_drops_what_the_last_board_sent(terminal, make_link):
    ours, theirs = terminal
    link = make_link(f"ASRL{os.ttyname(theirs)}::INSTR", keep_open=True)
    link.open()
    os.write(ours, b"read\nunread\n")
    assert link.read_line() == b"read"
    link.release()
    os.write(ours, b"stale\n")
    select.select([theirs], [], [], 5)
    with mock.patch.object(serial.Serial, "open", side_effect=AssertionError):
        link.open()
    os.write(ours, b"new\n")
    assert link.read_line() == b"new"
    link.release()
    link.close()
    serial.Serial(os.ttyname(theirs), exclusive=True).close()


@needs_pty
def test_a_port_that_left_with_its_board_is_opened_again(terminal, tmp_path):
    ours, theirs = os.openpty()
    (name := tmp_path / "port").symlink_to(os.ttyname(theirs))
    link = link_to(str(name), keep_open=True)
    link.open()
    link.release()
    os.close(ours)
    os.close(theirs)
    name.unlink()
    name.symlink_to(os.ttyname(terminal[1]))
    link.open()
    os.write(terminal[0], b"next\n")
    assert link.read_line() == b"next"
    link.close()


@needs_pty
def test_a_port_may_appear_late_but_within_the_timeout(terminal, tmp_path):
    name = tmp_path / "port"
    with pytest.raises(LinkError, match="cannot connect"):
        link_to(str(name), timeout_s=0.1).open()
    threading.Timer(0.15, name.symlink_to, [os.ttyname(terminal[1])]).start()
    (link := link_to(str(name), timeout_s=5)).open()
    os.write(terminal[0], b"here\n")
    assert link.read_line() == b"here"
    link.close()


@needs_pty
def test_a_port_is_found_by_its_usb_ids_whatever_its_name(terminal):
    port = ListPortInfo(os.ttyname(terminal[1]))
    port.hwid = "USB VID:PID=2341:0043 SER=7"
    with mock.patch("serial.tools.list_ports.comports", side_effect=[[], [port]]):
        (link := link_to("hwgrep://2341:0043")).open()
    os.write(terminal[0], b"here\n")
    assert link.read_line() == b"here"
    link.close()


@needs_pty
def test_a_setting_that_visa_refuses_is_named(terminal):
    with pytest.raises(LinkError, match="refuses the fixture's rts"):
        through_visa(f"ASRL{os.ttyname(terminal[1])}::INSTR", rts=False).open()


@needs_pty
@pytest.mark.parametrize(("keep_open", "opens"), [("true", 1), ("false", 2)])
def test_each_board_is_started_afresh_however_often_the_port_opens(workspace, keep_open, opens):
    """This firmware loses its first command under its boot text, and boots with its ADC off."""
    fixture = workspace.read("fixtures/custom-board.toml").replace("paced = true", "paced = false")
    keys = f"[daq]\nkeep_open = {keep_open}\nparity = 'odd'"
    workspace.quick().write(FIXTURE, fixture.replace("[daq]\n", f"{keys}\n") + "[virtual.faults]\n")
    workspace.give_faults({"B": ["board firmware 9.9"]})
    with mock.patch.object(serial, "serial_for_url", wraps=serial.serial_for_url) as opening:
        runs = workspace.run("A", "B").json
    assert [(run["verdict"], run["retries"], run["instruments"]["board"]) for run in runs] == [
        ("PASS", [], "DAQ8-B firmware 1.4"),
        ("PASS", [], "DAQ8-B firmware 9.9"),
    ]
    assert opening.call_count == opens


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "socket://host:1", "parity": "odd"}, "parity is for a serial port"),
        ({"address": "USB0::1::2::3::INSTR", "keep_open": True}, "keep_open is for a serial"),
        ({"address": "TCPIP0::host::1::SOCKET", "dtr": True}, "dtr is for a serial port"),
        ({"flow_control": "rts-cts", "rts": False}, "drives RTS itself"),
        ({"flow_control": "xon-xoff"}, "binary data"),
        ({"data_bits": 7}, "binary data"),
        (
            {"data_bits": 7, "driver": "custom", "options": TEXT | {"header": "{samples:u16le}"}},
            "binary data",
        ),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        DaqSetup(**keys)


def test_text_may_use_xon_xoff_and_any_link_may_have_a_baud_rate():
    assert DaqSetup(driver="custom", options=TEXT, flow_control="xon-xoff", data_bits=7)
    assert DaqSetup(address="socket://host:1", baud=9600)
    assert DaqSetup(address="rfc2217://host:1", parity="odd")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has it")
def test_a_handshake_that_pyserial_would_ignore_is_refused():
    with pytest.raises(UnsupportedError, match="only Windows"):
        link_to("loop://", flow_control="dtr-dsr").open()
