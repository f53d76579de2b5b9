"""HDF5 archives. The modules here are the format, which `writing` and `reading` share."""
