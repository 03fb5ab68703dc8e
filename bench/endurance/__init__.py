"""The soak: kills, reloads, overload and failovers under load, with every effect accounted for."""
