"""Kalman predict, gated update and smoother, written once."""
