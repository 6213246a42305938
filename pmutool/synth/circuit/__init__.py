"""A line between two sources, solved as a circuit in the time domain.

``case`` and ``switching`` describe it, ``equations`` turns it into state equations, ``stepping``
and ``transient`` solve them, and ``recording`` and ``truth`` give each end's record and truth.
"""
