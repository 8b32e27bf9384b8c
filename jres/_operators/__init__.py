"""The linear maps of the paper, on a complex with weights in every degree."""
