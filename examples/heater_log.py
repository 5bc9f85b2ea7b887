"""A certified controller for a real rig: two heaters and two temperatures.

The log is public. It was recorded by APMonitor, and is the file
2_Regression/2nd_order_MIMO/GEKKO/data.txt in the GitHub repository APMonitor/arduino.
"""

import argparse
import sys

import ddc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="your copy of the log")

try:
    log = ddc.read_log(
        parser.parse_args().path,
        states=["Temperature 1", "Temperature 2"],
        inputs=["Heater 1", "Heater 2"],
        time="Time (sec)",
    )
    # The rig rests at room temperature, and in one row the heaters do less than the noise.
    data = log.with_offset().hold(10)
    # The log comes with no bound. This is 1.2 times the smallest that any plant can meet.
    noise = ddc.InstantaneousBound(4.66)
    controller = ddc.RobustStabilizer(noise, ddc.Stability(decay_rate=0.85)).design(data)
except ddc.DdcError as error:
    sys.exit(str(error))

print(data)
print(f"Every {controller.dt:.0f} s, set u = K x in deviations from an equilibrium, with K =")
print(controller.gain.round(2))
print(f"Certified decay rate: {controller.decay_rate:.3f}")
print("The proof holds in exact arithmetic:", controller.certificate.verify(data, exact=True))
