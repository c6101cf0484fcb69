"""Phases and scenarios: stage forms that are lowered one by one, and then laid end to end as one.

The last stage of each part becomes a junction. It keeps its terminal cost and its rows, takes no time, and its
transition gives the start of the next part.
"""
