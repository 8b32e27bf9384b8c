"""Host code that depends on the simplices alone, never on the weights."""
