"""beamctl drivers for an imaginary vendor's beamformer and power meter."""
