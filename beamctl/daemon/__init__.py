"""The process that serves one array: its broker, its signals and its life."""
