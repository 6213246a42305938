"""How results look in a terminal. Views take plain data and compute nothing."""
