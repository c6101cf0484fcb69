"""Seeded random problems, with every verdict checked independently."""
