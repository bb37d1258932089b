"""The figures of a switching study."""
