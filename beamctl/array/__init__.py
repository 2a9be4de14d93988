"""The array model: geometry, element patterns, parts and the far field. No input or output."""
