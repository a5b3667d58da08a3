"""Whom a mean is taken over: the consortium's people, or a target's, as stand-ins or weights."""
