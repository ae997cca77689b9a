"""The default estimator: posture, contacts, base, centroid, height and validity."""
