"""The controller: one state machine that decides everything, and does no input or output."""
