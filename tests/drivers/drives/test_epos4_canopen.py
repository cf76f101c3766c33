import can
import canopen
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE
from myoexo.drivers.drives import epos4
from myoexo.drivers.drives.epos4_access import Request, sdo
from myoexo.drivers.links.can_link import Frame
from myoexo.errors import InputError


def test_requests_match_the_reference_bytes():
    assert sdo(Request(epos4.CONTROLWORD, 0x0F)) == bytes.fromhex("2B 40 60 00 0F 00 00 00")
    assert sdo(Request(epos4.STATUSWORD)) == bytes.fromhex("40 41 60 00 00 00 00 00")


def test_the_canopen_library_enables_the_emulator():
    bench, network = Bench("elbow-canopen", powered=True), canopen.Network()

    class Bus(can.BusABC):
        def __init__(self):
            self._is_shutdown = True

        def send(self, message, timeout=None):
            for reply in bench.device.hear(Frame(message.arbitration_id, bytes(message.data)), 0):
                network.notify(reply.id, bytearray(reply.data), 0.0)

        def _recv_internal(self, timeout):
            return None, False

    network.bus = Bus()
    node = network.add_node(1, canopen.ObjectDictionary())
    for word in 0x06, 0x07, 0x0F:
        node.sdo.download(0x6040, 0, bytes([word, 0]))
    assert node.sdo.upload(0x6041, 0) == b"\x37\x00"
    assert int.from_bytes(node.sdo.upload(0x6064, 0), "little") == round(85 / 360 * 231 * 2048)
    with pytest.raises(canopen.SdoAbortedError, match="0x06020000"):
        node.sdo.upload(0x5555, 0)
    with pytest.raises(canopen.SdoAbortedError, match="0x06070010"):
        node.sdo.download(0x6040, 0, bytes(4))


def test_a_frozen_host_is_noticed_and_the_drive_can_be_armed_again():
    bench = Bench("elbow-canopen", powered=True)
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 20, PREPARE)
        bench.wait(52)
        assert not bench.device.driving
        assert "heartbeat" in bench.rig.drive.describe(bench.run(motor, 60, SAFE).error)
        bench.arm(motor)
    bench.wait(200)
    assert bench.device.error == 0, "closing is no lost connection"


@pytest.mark.parametrize("wrong", [{"node": 2}, {"bitrate": 500_000}])
def test_a_wrong_node_or_bit_rate_is_named(wrong):
    bench = Bench("elbow-canopen", adapter="gs_usb", port="1d50:606f")
    with pytest.raises(InputError, match=f"drive.{next(iter(wrong))}"), bench.open(**wrong):
        pass


def test_another_kind_of_node_is_refused():
    bench = Bench("elbow-canopen")
    del bench.device.objects[0x3001, 5]
    with pytest.raises(InputError, match="that it is an EPOS4"), bench.open():
        pass
