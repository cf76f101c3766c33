import os

import can
import canopen
import pytest
from canopen.objectdictionary import ODRecord, ODVariable, datatypes
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE, Command, Mode
from myoexo.drivers.drives.epos4 import objects
from myoexo.drivers.drives.epos4.canopen import sdo
from myoexo.drivers.drives.epos4.objects import Entry, Request
from myoexo.drivers.links.can_link import Frame
from myoexo.errors import InputError


def test_requests_match_the_reference_bytes():
    assert sdo(Request(objects.CONTROLWORD, 0x0F)) == bytes.fromhex("2B 40 60 00 0F 00 00 00")
    assert sdo(Request(objects.STATUSWORD)) == bytes.fromhex("40 41 60 00 00 00 00 00")


def library_node(bench, dictionary):
    network = canopen.Network()

    class Bus(can.BusABC):
        def __init__(self):
            self._is_shutdown = True

        def send(self, message, timeout=None):
            frame = Frame(message.arbitration_id, bytes(message.data))
            for reply in bench.device.hear(frame, bench.clock.now_ns()):
                network.notify(reply.id, bytearray(reply.data), 0.0)

        def _recv_internal(self, timeout):
            return None, False

    network.bus = Bus()
    return network.add_node(1, dictionary)


def standard_dictionary():
    """The PDO objects of CiA 301, and six of CiA 402."""
    dictionary, u8, u32 = canopen.ObjectDictionary(), datatypes.UNSIGNED8, datatypes.UNSIGNED32

    def variable(index, sub, kind):
        each = ODVariable(f"{index:X}:{sub}", index, sub)
        each.data_type = kind
        return each

    for index in 0x1400, 0x1401, 0x1600, 0x1601, 0x1800, 0x1A00:
        dictionary.add_object(record := ODRecord(f"{index:X}", index))
        for sub, kind in enumerate([u8, *8 * [u32]] if index & 0x200 else [u8, u32, u8]):
            record.add_member(variable(index, sub, kind))
    i16, u16, i32 = datatypes.INTEGER16, datatypes.UNSIGNED16, datatypes.INTEGER32
    for index, kind in {
        0x6040: u16,
        0x6041: u16,
        0x6081: u32,
        0x6064: i32,
        0x6077: i16,
        0x607A: i32,
    }.items():
        dictionary.add_object(variable(index, 0, kind))
    return dictionary


def maxons_dictionary():
    if not (path := os.environ.get("EPOS4_DCF")):
        pytest.skip("set EPOS4_DCF to a DCF or EDS file that EPOS Studio exported")
    return canopen.import_od(path, 1)


@pytest.mark.parametrize("dictionary", [standard_dictionary, maxons_dictionary])
def test_the_canopen_library_reads_our_mapping_and_agrees_with_our_bytes(dictionary):
    bench = Bench("elbow-canopen", powered=True, direction=-1)
    node, log = library_node(bench, dictionary()), []
    with bench.open() as motor:
        bench.arm(motor)
        bench.device.adapter.log = log
        joint = bench.run(motor, 300, Command(Mode.POSITION, True, 86.0))
        bench.wait(2)
        (
            (received := node.rpdo[1]).read(),
            (word := node.rpdo[2]).read(),
            (sent := node.tpdo[1]).read(),
        )
        assert [(m.cob_id, m.trans_type, m.enabled) for m in (received, word, sent)] == [
            (0x201, 255, True),
            (0x301, 255, True),
            (0x181, 1, True),
        ]
        received[0x607A].raw = round(-86 / 360 * 231 * 2048)
        received[0x6081].raw, word[0x6040].raw = int(3 * 231 / 6), 0x3F
        assert Frame(0x301, word.data) in [frame for _, frame in log]
        assert [frame for _, frame in log if frame.id == 0x201][-1].data == received.data
        node.network.sync.transmit()
        assert sent[0x6041].raw == 0x8037
        assert sent[0x6064].raw * -360 / 231 / 2048 == pytest.approx(joint.angle_deg, abs=0.02)
        assert sent[0x6077].raw * -0.009 == pytest.approx(joint.torque_nm, abs=0.1)
        assert joint.torque_nm > 3


def test_maxons_dictionary_has_every_object_that_we_write_with_our_type():
    dictionary, bench, log = maxons_dictionary(), Bench("elbow-canopen", powered=True), []
    bench.device.adapter.log = log
    with bench.open() as motor:
        bench.arm(motor)

    def variable(index, sub):
        return dictionary.get_variable(index, sub)

    for _, frame in log:
        if frame.id == 0x601 and frame.data[0] & 0xF3 == 0x23:
            written = variable(int.from_bytes(frame.data[1:3], "little"), frame.data[3])
            assert written.writable
            assert len(written) == 8 * (4 - (frame.data[0] >> 2 & 3))
    for entry in (each for each in vars(objects).values() if isinstance(each, Entry)):
        assert (
            variable(*entry[:2])
            .STRUCT_TYPES[variable(*entry[:2]).data_type]
            .format.lower()
            .endswith(entry.layout.lower().replace("i", "l"))
        )
        assert (variable(*entry[:2]).data_type in datatypes.SIGNED_TYPES) == entry.layout.islower()
    assert all(
        variable(index, 0).pdo_mappable
        for index in (0x6040, 0x6041, 0x6064, 0x6077, 0x607A, 0x6081)
    )


def test_targets_go_by_pdo_alone_and_the_drives_other_pdos_are_silenced():
    bench, log = Bench("elbow-canopen", powered=True, bitrate=250_000), []
    with bench.open() as motor:
        bench.arm(motor)
        bench.device.adapter.log, bench.device.adapter.busy_ns = log, 0
        bench.run(motor, 1000, Command(Mode.POSITION, True, 86.0))
        assert not [f for _, f in log if f.id == 0x601 and f.data[1:3] == b"\x7a\x60"]
        assert bench.device.adapter.busy_ns / 1e9 < 0.6
        assert len(bench.device.hear(Frame(0x80, b""), bench.clock.now_ns())) == 1


def test_the_canopen_library_enables_the_emulator():
    node = library_node(Bench("elbow-canopen", powered=True), canopen.ObjectDictionary())
    for word in 0x06, 0x07, 0x0F:
        node.sdo.download(0x6040, 0, bytes([word, 0]))
    assert node.sdo.upload(0x6041, 0) == b"\x37\x80"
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
