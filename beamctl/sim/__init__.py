"""The simulated array, and a whole station around it: boards, broker and daemon."""
