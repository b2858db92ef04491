import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from drivers import Layout
from drivers.daqs.iio import IioDevice
from drivers.transports import transport_for
from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import LSB_V, TIMEOUT_S, Client
from tests.support import program

FAULTS = ["ch5 inverted"]


@contextmanager
def serving():
    with BenchServer(BenchOptions(daq="iio", paced=False)) as bench:
        with Client(bench.addresses["generator"]) as generator:
            generator.do("OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS 1;:OUTP ON")
        yield bench


@pytest.fixture(scope="module")
def bench():
    with serving() as bench:
        yield bench


def libiio(bench, name, *arguments):
    uri = bench.addresses["daq"].replace("socket://", "ip:")
    assert uri.startswith("ip:127.0.0.1:")
    ran = subprocess.run(
        [program(name), "-u", uri, *arguments], capture_output=True, timeout=TIMEOUT_S, check=True
    )
    assert ran.stderr == b""
    return ran.stdout


def test_iio_readdev_and_our_driver_get_the_same_samples(bench):
    """Unpaced, a serial number's first load gives the same samples on any bench."""
    bench.load_board("SN1", FAULTS)
    inputs = ["voltage1", "voltage5"]
    data = libiio(bench, "iio_readdev", "-b", "300", "-s", "300", "virtual-adc", *inputs)
    theirs = (np.frombuffer(data, ">i2") << 2 >> 4).reshape(300, 2).T
    assert theirs.mean(axis=1) * LSB_V == pytest.approx([1, -1], abs=0.01)

    with serving() as other:
        other.load_board("SN1", FAULTS)
        link = transport_for("board", other.addresses["daq"], timeout_s=TIMEOUT_S)
        link.open()
        device = IioDevice(
            link, Layout(2, 48800, 12, "signed"), IioDevice.options_model(inputs=inputs)
        )
        device.start()
        ours = device.capture(300)
        link.close()
    np.testing.assert_array_equal(ours, theirs)


def test_iio_attr_writes_and_reads_the_rate(bench):
    arguments = ("-d", "virtual-adc", "sampling_frequency", "48800")
    assert libiio(bench, "iio_attr", *arguments).split()[-1] == b"48800"


@pytest.mark.parametrize("has_trigger", [False, True])
def test_no_os_has_the_faults_of_the_real_one(has_trigger):
    with BenchServer(BenchOptions(daq="iio-no-os", paced=False)) as bench:
        with Client(bench.addresses["generator"]) as generator:
            generator.do("OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS 1;:OUTP ON")
        with Client(bench.addresses["daq"]) as client:

            def read(length):
                assert client.ask(f"READBUF iio:device0 {length}\r") == str(length)
                assert client.wire.readline() == b"00000001\n"

            def level_v():
                read(4096)
                return (np.frombuffer(client.wire.read(4096), ">i2") << 2 >> 4).mean() * LSB_V

            if has_trigger:
                assert client.ask("SETTRIG iio:device0 trigger0\r") == "8"
            assert client.ask("OPEN iio:device0 4096 00000001\r") == "0"
            assert level_v() == pytest.approx(1, abs=0.01)
            with Client(bench.addresses["generator"]) as generator:
                generator.do("VOLT:OFFS -1")
            # Without a trigger, the second half comes from another capture.
            assert level_v() == pytest.approx(1 if has_trigger else -1, abs=0.01)
            read(4098)
            assert client.ask("VERSION\r") == "1.1.0000000", "no samples come first"


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("VERSION", -22),
        ("ZPRINT\r", -22),
        ("BINARY\r", -22),
        ("OPEN iio:device7 16 000000ff\r", -19),
        ("OPEN iio:device0 16 ff\r", -22),
        ("OPEN iio:device0 16 00000000\r", -22),
        ("OPEN iio:device0 65537 000000ff\r", -12),
        ("READBUF iio:device0 16\r", -9),
        ("CLOSE iio:device0\r", -6),
        ("READ iio:device0 gain\r", -2),
        ("WRITE iio:device0 sampling_frequency 5\r\n1000", -22),
    ],
)
def test_a_wrong_command_gets_its_errno(bench, line, status):
    with Client(bench.addresses["daq"]) as client:
        assert client.ask(line) == str(status)
