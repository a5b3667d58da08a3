"""The parts of a page: each takes `Results`, and adds figures and captions."""
