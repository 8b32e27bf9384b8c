"""One reader a format. Each turns text into `Records`."""
