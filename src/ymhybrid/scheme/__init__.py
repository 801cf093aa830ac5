"""The families of schemes, each in its own folder, and the parts that they share."""
