"""The automatic time step, and the checks of a step that the user gives."""
