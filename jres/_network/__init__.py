"""Networks, batches of them, and the one path by which a quantity is evaluated on one."""
