"""The outermost layer: files, other libraries, generators, pictures and the command."""
