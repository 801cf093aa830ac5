"""Linear algebra for all components of the algebra at once. It knows no finite elements."""
