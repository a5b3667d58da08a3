"""From rows to values on the grid. `choosing` makes a `plan`, and hands it to one estimator."""
