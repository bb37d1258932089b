"""Splitting, for switches too rare to wait for."""
