"""Made-up people who resemble a population. Means are taken over them, and not over the grid."""
