"""The tables of a paper, as rows of plain numbers. `gathering` has them all by name."""
