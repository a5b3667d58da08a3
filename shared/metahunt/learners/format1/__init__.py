"""The learners of format 1. They are frozen, since the same rows must give the same release.

`estimator` serves only analyses without `uncertainty`. With it, a plain effect still takes its
scores and its causal forest from here. Learning by arm takes nothing.
"""
