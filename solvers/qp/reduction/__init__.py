"""The parts of the "constraint-reduced" method."""
