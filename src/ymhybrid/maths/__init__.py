"""Mathematics that needs no mesh: algebras, reference cells, elements and forms' symbols."""
