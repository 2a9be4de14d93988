"""From masks to codes: the search problem, its methods and their refinement."""
