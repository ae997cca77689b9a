# The example's hip and knee exoskeleton. The wearer's mass and height come with their calibration.
format_version: 1
urdf: ../../config/urdf/exoskeleton.urdf.xacro

exoskeleton:
  attach:
    left_upper_strut: left_thigh
    right_upper_strut: right_thigh
    left_lower_strut: left_shank
    right_lower_strut: right_shank
  couple:  # the simulated straps are up to 20 % stiffer or softer than stated
    left_hip_pitch: {joint: left_hip, gain: -1, stiffness_n_m_rad: 500}
    right_hip_pitch: {joint: right_hip, gain: -1, stiffness_n_m_rad: 500}
    left_knee_pitch: {joint: left_knee, stiffness_n_m_rad: 500}
    right_knee_pitch: {joint: right_knee, stiffness_n_m_rad: 500}
