"""The published method of Shi, Imai and Zhang, one module a step.

Steps 1 and 2 are the d-fSPA algorithm. The paper's conformal prediction is in `intervals`.
"""
