"""Linear algebra on the device, and the JAX machinery that it needs. Nothing here knows of complexes."""
