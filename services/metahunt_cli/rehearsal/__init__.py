"""`metahunt rehearse` and `metahunt demo`: the flags and the printing."""
