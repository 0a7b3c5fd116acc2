"""The wire formats, against frames and code from elsewhere, and against noise."""

import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from science_mode_4.low_level.low_level_channel_config import PacketLowLevelChannelConfig
from science_mode_4.protocol.channel_point import ChannelPoint
from science_mode_4.protocol.protocol import Protocol

from flatloop.runtime.devices import cubemars, net_ft, udp_frame
from flatloop.runtime.devices.can_bus import CanFrame
from flatloop.runtime.devices.lines import is_newer
from flatloop.runtime.devices.sciencemode import Decoder, P24Frame, encode, pulse_data

# From section 7 of Hasomed's "RehaMove3 ScienceMode Description and Protocol" (2018-04-21).
VENDOR_FRAMES = {
    "F0 81 55 81 58 81 55 81 55 00 00 00 0F": P24Frame(0, 0, b"\0"),
    "F0 81 55 81 4E 81 D3 81 AF 04 02 82 81 5A A5 50 00 06 44 B0 00 81 5A A4 10 00 0F": P24Frame(
        1, 2, pulse_data(0, [(250, 40), (100, 0), (250, -40)])
    ),
    "F0 81 55 81 58 81 75 81 29 00 1E 00 0F": P24Frame(0, 30, b"\0"),
    "F0 81 55 81 58 81 16 81 94 08 24 02 0F": P24Frame(2, 36, b"\2"),
    "F0 81 55 81 59 81 14 81 18 0C 22 0F": P24Frame(3, 34),
}
awkward_bytes = st.lists(st.sampled_from([0xF0, 0x0F, 0x81, 0x55, 0xA5, 0x5A, 0]), max_size=30)
frames = st.builds(
    P24Frame,
    st.integers(0, 63),
    st.integers(0, 1023),
    st.binary(max_size=40) | awkward_bytes.map(bytes),
)


@pytest.mark.parametrize(("wire", "frame"), VENDOR_FRAMES.items())
def test_the_vendors_frames(wire, frame):
    assert encode(frame) == bytes.fromhex(wire)
    assert Decoder().feed(bytes.fromhex(wire)) == [frame]


def test_every_amplitude_and_channel_is_encoded_as_by_the_vendors_package():
    bare_markers = 0
    for steps in range(261):
        for channel in (steps % 8, steps // 8 % 8):
            packet = PacketLowLevelChannelConfig()
            packet.number, packet.execute_stimulation = (steps + 9 * channel) % 64, True
            packet.connector, packet.channel = divmod(channel, 4)
            shape = [(300, steps), (100, 0), (300, -steps)]
            packet.points = [ChannelPoint(length, count / 2) for length, count in shape]
            frame = P24Frame(packet.number, 2, pulse_data(channel, shape))
            wire = Protocol.packet_to_bytes(packet)
            assert encode(frame) == wire
            assert Decoder().feed(wire) == [frame]
            bare_markers += bool({0xF0, 0x0F} & set(wire[1:9]))
    assert bare_markers > 0


@pytest.mark.parametrize(
    ("channel", "segments"),
    [(8, [(1, 1)]), (-1, [(1, 1)]), (0, []), (0, [(4096, 1)]), (0, [(1, 261)]), (0, [(1, -261)])],
)
def test_a_pulse_that_would_wrap_into_another_field_is_refused(channel, segments):
    with pytest.raises(ValueError):
        pulse_data(channel, segments)


@given(st.lists(frames, max_size=5), st.randoms(use_true_random=True))
def test_frames_survive_being_split_anywhere(sent, chance):
    stream, decoder, received = b"".join(map(encode, sent)), Decoder(), []
    while stream:
        cut = chance.randint(1, 9)
        received += decoder.feed(stream[:cut])
        stream = stream[cut:]
    assert (received, decoder.discarded) == (sent, 0)


@given(st.binary(max_size=60) | awkward_bytes.map(bytes), frames, frames, st.integers(0, 30))
def test_junk_or_a_cut_frame_does_not_lose_the_next(junk, cut, frame, length):
    stream = junk + encode(cut)[: min(length, len(encode(cut)) - 2)] + encode(frame)
    assert Decoder().feed(stream)[-1:] == [frame]


def mutations(wire, count):
    chance = random.Random(1)
    yield from (wire[:length] for length in range(len(wire)))
    for bit in range(8 * len(wire)):
        yield (int.from_bytes(wire) ^ 1 << bit).to_bytes(len(wire))
    for _ in range(count):
        changed, at = bytearray(wire), chance.randrange(len(wire))
        changed[at : at + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        yield bytes(changed)


def test_no_damaged_stimulator_frame_is_taken_for_another():
    frame = P24Frame(5, 3, bytes([10, 0x12, 0]))
    for wire in mutations(encode(frame), 5000):
        assert Decoder().feed(wire) in ([], [frame])


def test_noise_neither_raises_nor_piles_up():
    decoder, noise = Decoder(), random.Random(2).randbytes(100_000)
    longest = b"\xf0\x81\x51\x81\xe5\x81\x55\x81\x55"  # a header that promises 1200 bytes
    assert decoder.feed(noise + longest + bytes(5000)) == []
    assert decoder.discarded == 100_000 + len(longest) + 5000


def test_the_udp_frame_is_laid_out_as_documented():
    layout = udp_frame.layout_of(["angle", "velocity"])
    frame = udp_frame.UdpFrame(udp_frame.LinkState.ARMED, layout, 7, 5, (0.5, -2.0))
    wire = bytes.fromhex(
        "464c4154 01010002 ba89f74d 00000007 00000005 3fe00000 00000000 c0000000 00000000 937c2b3c"
    )
    assert (udp_frame.encode(frame), udp_frame.decode(wire)) == (wire, frame)
    assert all(udp_frame.decode(x) is None for x in mutations(wire, 5000) if x != wire)


def test_cubemars_frames():
    assert cubemars.torque_command(0).hex(" ") == "7f ff 7f f0 00 00 07 ff"
    assert cubemars.torque_command(2048).hex(" ") == "7f ff 7f f0 00 00 0f ff"
    assert cubemars.decode_reply(bytes.fromhex("02ffff0007ff")) == (2, 1.0, -1.0, 0)
    assert cubemars.decode_reply(bytes.fromhex("020000fff7ff4605")) == (2, -1.0, 1.0, 5)
    for level in (-2048, 2049):
        with pytest.raises(ValueError):
            cubemars.torque_command(level)


def test_net_ft_frames():
    assert net_ft.request(net_ft.STREAM).hex(" ") == "12 34 00 02 00 00 00 00"
    record = struct.pack("!IIIiiiiii", 1, 2, 0, -1, 2, -3, 4, -5, 6)
    assert net_ft.decode(record * 2) == [(1, 2, 0, [-1, 2, -3, 4, -5, 6])] * 2


@given(st.binary(max_size=80))
def test_any_packet_is_decoded_or_refused(packet):
    assert len(net_ft.decode(packet)) == (0 if len(packet) % 36 else len(packet) // 36)
    assert udp_frame.decode(packet) is None
    assert (CanFrame.from_datagram(packet) is None) == (len(packet) != 16)
    if reply := cubemars.decode_reply(packet):
        assert max(abs(reply.position), abs(reply.speed)) <= 1


def test_counters_wrap():
    assert is_newer(0, 2**32 - 1) and is_newer(5, None)
    assert not is_newer(2**32 - 1, 0) and not is_newer(5, 5)
