"""For each point, the pilot of splitting chooses between splitting and a direct run."""
