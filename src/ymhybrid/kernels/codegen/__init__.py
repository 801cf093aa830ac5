"""From UFL expressions to programs: lists of small steps in C."""
