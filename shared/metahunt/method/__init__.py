"""The MetaHunt method: arrays in, arrays out. Sizes: m sites, G grid points, K bases."""
