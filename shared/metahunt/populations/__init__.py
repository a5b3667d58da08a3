"""Whom a question is about: arms and times, subgroups, and the people that a mean is over."""
