"""What can be read from a state: fields, energy and charge. Nothing here writes a file."""
