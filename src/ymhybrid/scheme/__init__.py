"""The spatial discretisations, one folder for each family, and the code common to them."""
