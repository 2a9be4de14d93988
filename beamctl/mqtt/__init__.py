"""Messages, the daemon's service and its clients."""
