"""A certified controller from the log of a real rig: two heaters and two temperatures.

The log is public. It was recorded by APMonitor, and is the file
2_Regression/2nd_order_MIMO/GEKKO/data.txt in the GitHub repository APMonitor/arduino.
"""

import argparse
import sys

import ddc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="your copy of the log")

try:
    data = ddc.read_log(
        parser.parse_args().path,
        outputs=["Temperature 1", "Temperature 2"],
        inputs=["Heater 1", "Heater 2"],
        time="Time (sec)",
    )
    controller = ddc.tune(data)
except ddc.DdcError as error:
    sys.exit(str(error))

print(controller)
print("The proof holds in exact arithmetic:", controller.certificate.verify(data, exact=True))
