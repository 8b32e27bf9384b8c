"""Device kernels that know nothing of complexes."""
