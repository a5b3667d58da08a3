"""`metahunt site`: its commands, and the review that an operator sees."""
