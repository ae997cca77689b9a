"""What one row of sensor data says about the body as a whole."""

from com_estimation.fusion.results import UNKNOWN_2, UNKNOWN_3, Result

# In world axes, and per kg of body. NaN is no measurement.
EVIDENCE = Result(
    "evidence",
    dt=0.0,
    restarts=0.0,  # the body has just been placed in the plates' frame
    heading=0.0,
    height=0.0,  # of the CoM over the feet
    # The body model.
    model=UNKNOWN_3,  # its CoM
    has_body=0.0,  # there is one, though this row may lack it
    model_sd=0.0,
    doubt=0.0,
    has_jumped=0.0,  # a sensor came or went, or was oriented anew
    since_jump_s=0.0,
    relocation=(0.0, 0.0, 0.0),
    activity=0.0,  # m/s: how fast the posture changes
    jitter=0.0,  # s sqrt(s): of the stamps, as a noise density
    anchored=0.0,
    stepping=0.0,
    steps_unseen=0.0,  # the person walks, and the model does not follow the steps
    legs_unseen=0.0,  # no sensor is on the legs, so any motion may be a step
    swing_unseen=0.0,  # neither both thighs nor both shanks are sensed
    lost_speed=0.0,  # m/s: how far the velocity may just have turned out to be wrong
    sway_unseen=0.0,
    joint_unseen=0.0,  # a hip's or a knee's angle is assumed
    by_strides=0.0,
    momentum=UNKNOWN_2,  # angular, about the CoM, as it moves the CoP along x and y
    model_velocity=UNKNOWN_3,  # from a filter of the base
    model_velocity_sd=UNKNOWN_3,
    # The IMUs.
    imu_acceleration=UNKNOWN_3,
    leak_jump=(0.0, 0.0, 0.0),  # its step when an IMU is oriented anew, which is no motion
    momentum_rate=UNKNOWN_2,
    covered=0.0,  # the share of the mass that they sense
    tilt_sd=0.0,  # rad: their mean, by mass
    agitation=0.0,  # m/s^2: the acceleration's root mean square, lately
    ringing=0.0,  # m/s^2: that of its horizontal part above 6 Hz, which is soft tissue
    network=UNKNOWN_2,  # the TCN's velocity over the floor
    network_sd=UNKNOWN_2,
    # The force sensors; the first three only while they carry the whole body.
    force_acceleration=UNKNOWN_3,
    lift=0.0,  # vertical force; 0 unless the CoP is measured too
    cop=UNKNOWN_3,
    carried=0.0,
    carried_s=0.0,
    unexplained=0.0,  # m/s^2: force that they may be missing
    reweighing=0.0,  # m/s^2: what a revision of the mass has just added to the vertical one
    has_shear=0.0,
    is_normal_only=0.0,
    foot_offset=UNKNOWN_2,  # in single support on a plate, the model's sole minus the CoP
    on_plates=0.0,  # a plate has been loaded within the last stride, and can check the odometry
    belt_unseen=0.0,  # the CoP shows a belt, whose speed no odometry can give
    belt_is_new=0.0,  # the person was first seen walking on the plates, so a belt may be running
)
