"""How a model's two regions, and the states between them, are numbered."""

HIGH, LOW, BETWEEN = 0, 1, 2
REGION_NAMES = "HLI"
