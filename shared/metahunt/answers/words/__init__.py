"""How numbers, names and the method are written for people."""
