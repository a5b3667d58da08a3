"""Learners, at one site: arrays in, arrays out. `catalogue` names them."""
