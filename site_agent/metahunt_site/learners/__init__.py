"""Learners: from a site's rows to its function's values on the grid."""
