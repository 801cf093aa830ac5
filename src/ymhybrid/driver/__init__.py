"""`Simulation`, and what it hands on to: the run loop and the choice of a step."""
