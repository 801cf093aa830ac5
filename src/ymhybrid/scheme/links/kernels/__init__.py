"""The compiled loops of the link family, and their generation from its energy."""
