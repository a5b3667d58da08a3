"""The site agent. Rows are read in `rows`; only `uplink` uses the network."""
