"""Emulated devices, which exchange the same bytes with the drivers as hardware does."""

from flatloop.runtime.emulators.emulator import Emulator
from flatloop.runtime.emulators.ports import PtyPort, UdpPort

__all__ = ["Emulator", "PtyPort", "UdpPort"]
