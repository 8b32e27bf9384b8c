"""The `jres` command."""
