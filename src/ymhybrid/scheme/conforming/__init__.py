"""The families "full" and "trimmed": Berchenko-Kogan and Stern's hybrid Nédélec method."""
