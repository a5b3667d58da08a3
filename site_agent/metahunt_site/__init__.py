"""The site agent. Rows are read in `rows`; only `uplink` reaches the coordinator."""
