"""The broken family: an explicit discontinuous Galerkin scheme with an interior penalty."""
