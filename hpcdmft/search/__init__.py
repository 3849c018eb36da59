"""The search for a stable fixed point x = F(x) of a noisy map. It knows no physics. Start at `search`."""
