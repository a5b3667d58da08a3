"""The method, across sites: arrays in, arrays out. Sizes: m sites, G grid points, K bases.

`fitting` turns `sites` into a `model`, by the `paper`'s steps or by the default `blend`.
"""
