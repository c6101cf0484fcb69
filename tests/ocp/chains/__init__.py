"""Tests of phases and scenarios."""
