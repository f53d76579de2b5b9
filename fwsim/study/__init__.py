"""One run of a plan, into its key figures and its archive."""
