"""beamctl's own files: profiles, stations, codebooks. Pydantic checks them here, once."""
