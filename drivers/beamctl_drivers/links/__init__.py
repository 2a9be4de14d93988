"""Links carry bytes. They know where a device is, and nothing of what it speaks."""
