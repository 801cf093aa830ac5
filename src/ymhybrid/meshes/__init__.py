"""Built-in domains, mesh files, cell geometry and point location."""
