"""The stepper for small networks: every step works out every rate, for many lanes at once and with no branch."""
