"""The form compiler: it turns UFL forms into vectorised C, and runs that over the cells."""
