"""The way to the coordinator, by `uplink` or over an air gap. Nothing here sees rows."""
