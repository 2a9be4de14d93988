"""Running the controller on this machine: board threads, the state folder, and direct safe."""
