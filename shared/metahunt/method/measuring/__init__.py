"""From a functional to its value and error at each site."""
