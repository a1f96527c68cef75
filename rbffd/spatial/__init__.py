"""Where points lie: KD-trees, lattices, and the precision of coordinates."""
