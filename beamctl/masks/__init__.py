"""What a beam must do, and the judge of whether it does. No input or output."""
