"""`metahunt analysis`: its commands, the method's flags, and results as text."""
