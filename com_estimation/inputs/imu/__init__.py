"""The steps that `inputs.imus` takes an IMU's samples through, in the order it takes them.

overload  clipped samples and knocks
tilt      an orientation from the gyroscope and the accelerometer alone
faults    wrong units, signs and orders
device    whether the device's own quaternion is believed
gait      whether a person walks, and how each sensor lies while they do
headings  one heading for all IMUs on a person
mounts    the mounts that the walk implies
"""
