"""The search over continuous amplitudes and phases."""
