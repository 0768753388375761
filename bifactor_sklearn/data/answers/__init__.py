"""From what users pass as X to clean arrays, with findings on whatever looks wrong."""
