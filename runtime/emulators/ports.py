"""The device's end of a serial line or a network link. Neither leaves this machine."""

from __future__ import annotations

import contextlib
import os
import select
import socket
import time
from typing import Any

from flatloop.runtime.devices.lines import bytes_waiting

_TO_ARRIVE = 0.2  # seconds


class PtyPort:
    def __init__(self) -> None:
        import tty

        # The host's end stays open here too, or this end would fail whenever no host is there.
        self._ends = list(os.openpty())
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.address = os.ttyname(self._ends[1])

    def receive(self) -> list[bytes]:
        pieces = []
        with contextlib.suppress(BlockingIOError):
            while self._ends:
                pieces.append(os.read(self._ends[0], 65536))
        return pieces

    def send(self, data: bytes) -> None:
        """Sends bytes, and waits until the host can read them.

        Without the wait, emulated time could advance before the kernel has passed them on.
        """
        if not (self._ends and data):
            return
        device, host = self._ends
        unread, give_up = bytes_waiting(host), time.monotonic() + _TO_ARRIVE
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(device, data)
            select.select([host], [], [], 0)  # this hands it over, unless earlier bytes are unread
            while 0 < unread == bytes_waiting(host) and time.monotonic() < give_up:
                time.sleep(1e-4)

    def close(self) -> None:
        """Closes both ends. To the host, this is an unplugged port."""
        while self._ends:
            os.close(self._ends.pop())


class UdpPort:
    """A loopback UDP socket, which sends to the address that it last received from."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self._host: Any = None
        self.address = "{}:{}".format(*self._socket.getsockname())

    def receive(self) -> list[bytes]:
        packets = []
        with contextlib.suppress(OSError):
            while True:
                packet, self._host = self._socket.recvfrom(2048)
                packets.append(packet)
        return packets

    def send(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            if self._host:
                self._socket.sendto(data, self._host)

    def close(self) -> None:
        self._socket.close()
