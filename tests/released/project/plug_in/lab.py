"""A lab's own package: a block, a serial brake and a network sensor."""

import math

import sympy as sp

from flatloop.model import block
from flatloop.model import symbolic as sy
from flatloop.model.block import Block, FromDevice, Input, Output, Parameter, Setting, ToDevice
from flatloop.runtime.devices import DatagramLine, DeviceError, Driver, SerialLine
from flatloop.runtime.emulators import Emulator, PtyPort, UdpPort


class Shaper(Block):
    """A weighted sum, which is delayed and then filtered."""

    type_name = "lab_shaper"
    u = Input("the signals", size="n")
    bias = Input("what is added to the sum", default=0.25)
    weights = Parameter("one for each signal", shape=("n",))
    lag = Parameter("the delay", "s", fixed=True, at_least=0)
    modulus = Parameter("where the count starts again", default=3, whole=True, above=0, at_most=9)
    mode = Setting("how the sum is filtered", choices=("slow", "fast"), default="fast")
    y = block.State("the filtered sum", like="bias")
    count = block.State("the ticks")
    mixed = Output("a sum of every function")
    parts = Output("each signal, and then their sum", size="m")

    @classmethod
    def sizes(cls, known):
        return {"m": known["n"] + 1}

    def equations(self):
        self.require(self.lag < 1, cause="the delay is too long", mend="Shorten it.", about="lag")
        x = self.let("total", sum(w * u for w, u in zip(self.weights, self.u, strict=True)))
        late = self.delayed("late", x + self.bias, duration=self.lag, start=0.5)
        ours = sy.where(x > 0, sy.sign(x), sy.step(x)) + sy.ceil(x) + sy.maximum(sy.absolute(x), 1)
        sympys = sp.Max(0, x) + sp.Min(x, 1) + sp.Piecewise((sp.sin(x), x > 1), (self.dt, True))
        return {
            block.der(self.y): (late - self.y) * (40 if self.mode == "fast" else 4),
            block.initial(self.y): 1,
            block.next_(self.count): sy.mod(self.count + 1, self.modulus),
            self.mixed: ours + sympys,
            self.parts: [*self.u, x],
        }


class LabBrake(Block):
    """A brake of up to 5 N·m, with an encoder."""

    address = Setting("its serial port", default="")
    limit = Parameter("the most torque", "N*m", above=0, at_most=5)
    torque = Input("the torque wanted", "N*m")
    level = ToDevice("from 0 to 255", safe=0)
    tenths = FromDevice("the angle, in tenths of a degree", range=(0, 1200))
    angle = Output("the joint's angle", "rad")

    def equations(self):
        ramped = self.limit * sy.minimum(20 * self.t, 1)
        return {
            self.level: sy.floor(sy.clamp(self.torque, 0, ramped) * 51),
            self.angle: self.tenths * math.pi / 1800,
        }


class LabSensor(Block):
    """A load cell on the network."""

    address = Setting("its host and port", default="")
    timeout = Parameter("the longest silence", "s", default="100 ms", fixed=True)
    counts = FromDevice("the load, in mN", range=lambda placed: (-1e6, 1e6), default=0)
    load = Output("the load", "N")

    def equations(self):
        return {self.load: self.counts / 1000}


class BrakeDriver(Driver):
    moves = True

    def note(self, call):
        with open("calls.txt", "a") as file:
            print(call, file=file)

    def open(self):
        self.note(f"open {self.device.name} {self.device.type} {self.device.period}")
        self.note(f"limit {self.settings['limit']} clock {self.now() > 0}")
        self.line, self.received = SerialLine(self.settings["address"], baudrate=115200), b""
        self.is_on = False

    def read(self):
        if not self.is_on:
            self.line.send(b"B0\n")  # It speaks only when it is spoken to.
        *replies, self.received = (self.received + self.line.receive()).split(b"\n")
        if b"HOT" in replies:
            raise DeviceError("it is too hot")
        return {"tenths": int(replies[-1])} if replies else None

    def arm(self):
        self.note("arm")
        yield "the coil"

    def write(self, commands):
        self.is_on = True
        self.line.send(b"B%d\n" % commands["level"])

    def wind_down(self):
        self.note("wind_down")
        yield

    def stop(self):
        if self.is_on:
            self.note("stop")
        self.is_on = False
        self.line.send(b"B0\n")

    def close(self):
        self.note("close")
        self.line.close()


class SensorDriver(Driver):
    def open(self):
        self.line = DatagramLine(self.settings["address"])

    def read(self):
        packets = self.line.receive()
        self.line.send(b"?")
        return {"counts": int(packets[-1])} if packets else None

    def stop(self):
        pass

    def close(self):
        self.line.close()


class BrakeEmulator(Emulator):
    def __init__(self, device):
        super().__init__(device)
        self.port = PtyPort()
        self.delivers, self.senses = {"torque": 0.0}, {"angle": 0.5}

    def serve(self, now):
        for command in b"".join(self.port.receive()).split():
            self.delivers["torque"] = int(command[1:]) / 51
            self.port.send(b"%d\n" % round(10 * math.degrees(self.senses["angle"])))


class SensorEmulator(Emulator):
    def __init__(self, device):
        super().__init__(device)
        self.port, self.senses = UdpPort(), {"load": 0.0}

    def serve(self, now):
        for _ in self.port.receive():
            self.port.send(b"%d" % round(1000 * self.senses["load"]))
