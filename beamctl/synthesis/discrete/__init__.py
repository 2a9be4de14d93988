"""The search over the codes that the parts really have."""
