"""Lists and tables: first the dialect, then the cells, then the header, and last what the columns mean."""
