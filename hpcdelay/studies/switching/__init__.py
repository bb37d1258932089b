"""Switching between the regions H and L: residence times, failed attempts and paths."""
