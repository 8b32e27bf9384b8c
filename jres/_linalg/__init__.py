"""Plain numerical code for the device. Nothing here knows of complexes."""
