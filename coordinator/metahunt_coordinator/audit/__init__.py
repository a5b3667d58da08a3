"""Reading the audit log, exporting a fit as a bundle, and verifying one."""
