"""A user's script, which calls the Python that is generated from drive.yaml."""

from drive import FAULTS, STEP, Loop

loop = Loop()
print(STEP, loop.step(), loop.fault)
loop.set_limit(3)
loop.set_gains([2, 0.25])
loop.set_motor_rate(10)
for error in (0.3, 2.9, 4, -1.1):
    print(loop.step(error=error, pair=[3, 5], **{"class": 7}), loop.fault, loop.fault in FAULTS)
try:
    loop.set_limit(9)
except ValueError:
    print("refused")
