"""The time from the start until a condition first holds."""
