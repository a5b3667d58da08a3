"""One module a kind of source. Each finds the header, and gives the wanted columns' cells."""
