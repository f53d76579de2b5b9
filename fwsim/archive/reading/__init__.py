"""Opening a run, finished or not, and giving it out as arrays, tables and files."""
