"""The state space form of a model and a panel, and its likelihood."""
