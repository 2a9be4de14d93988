"""From a profile to a codebook, and from codes back to patterns."""
