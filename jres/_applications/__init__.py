"""What users do with resistance: learn through it, optimise it, and sample by it."""
