"""`metahunt demo`: a whole federation of simulated hospitals on one machine."""
