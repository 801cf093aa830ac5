"""The link family: group elements on the lines of rectangular cells, exactly gauge invariant."""
