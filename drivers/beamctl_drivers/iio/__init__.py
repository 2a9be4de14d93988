"""Linux IIO devices, reached through the text protocol of libiio's server, iiod."""
