"""The search for the element positions of a sparse line."""
