"""Direct simulation: replicas run until they have switched often enough."""
