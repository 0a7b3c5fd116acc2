"""Which driver, or emulator, serves which block type."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Mapping
from typing import TypeVar

from flatloop.runtime.devices.cubemars import CubemarsDriver
from flatloop.runtime.devices.driver import DeviceError, Driver
from flatloop.runtime.devices.net_ft import NetFtDriver
from flatloop.runtime.devices.odrive import OdriveDriver
from flatloop.runtime.devices.p24 import P24Driver
from flatloop.runtime.devices.udp_link import UdpLinkDriver

T = TypeVar("T")

_DRIVERS: dict[str, type[Driver]] = {
    "ati_net_ft": NetFtDriver,
    "cubemars_ak": CubemarsDriver,
    "hasomed_p24": P24Driver,
    "odrive": OdriveDriver,
    "udp_link": UdpLinkDriver,
}


def driver_for(block_type: str) -> type[Driver]:
    return find_class(block_type, _DRIVERS, "flatloop.drivers", Driver)


def find_class(block_type: str, ours: Mapping[str, type[T]], group: str, base: type[T]) -> type[T]:
    """Returns the built-in class for a block type, or else the entry point of that name.

    A plug-in cannot replace a built-in class.
    """
    if block_type in ours:
        return ours[block_type]
    entries = list(importlib.metadata.entry_points(group=group, name=block_type))
    if len(entries) != 1:
        count = "more than one" if entries else "no"
        raise DeviceError(f"{count} installed package has '{block_type}' under '{group}'")
    try:
        found = entries[0].load()
    except Exception as error:
        raise DeviceError(f"the plug-in {entries[0].value} does not load: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise DeviceError(f"the plug-in {entries[0].value} is not a subclass of {base.__name__}")
    return found
