"""What the paper computes from a network."""
