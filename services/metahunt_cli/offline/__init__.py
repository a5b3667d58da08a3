"""`metahunt offline`: the method on tables, with no server."""
