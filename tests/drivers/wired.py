"""A generator's driver, joined to an emulator in this process."""

from drivers import Transport
from drivers.catalog import identify_generator
from tests.sim.generators import Wired


class Cable(Transport):
    """Notes the lowest and highest voltage at the output after every setting of a message."""

    def __init__(self, emulator, baud):
        super().__init__("generator", "nowhere", 0.05, baud)
        self.emulator, self.seen_v, self.sent, self._waiting = emulator, [], [], b""
        change = emulator.instrument.change

        def watched_change(**values):
            change(**values)
            if emulator.rig.generator.output:
                self.seen_v += emulator.extremes_v()

        emulator.instrument.change = watched_change

    def _open(self): ...

    def _close(self): ...

    def _write(self, data):
        self._waiting += self.emulator.exchange(data)
        self.sent.append(data.decode("latin-1").strip())

    def _read(self, count, timeout_s):
        if not self._waiting:
            raise TimeoutError
        data, self._waiting = self._waiting, b""
        return data


def started(model, driver=None, baud=None, **options):
    cable = Cable(Wired(model), baud)
    generator = (driver or identify_generator(cable))(cable, **options)
    generator.start()
    return generator, cable, cable.emulator
