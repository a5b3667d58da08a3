"""Try an analysis on one table, with the real coordinator and agents on this machine."""
