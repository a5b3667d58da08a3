"""Publishing analyses, drawing their grids, and taking in the sites' submissions."""
