"""The site agent. `agent` has the steps of a release or a contribution, and `trustee` opens totals.

Only `data` sees rows, `disclosure` decides what may leave, and only `link` has the network.
"""
