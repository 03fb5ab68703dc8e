"""The soak: kills, reloads and runaway scripts under load, with every effect accounted for."""
