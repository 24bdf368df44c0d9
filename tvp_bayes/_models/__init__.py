"""The models: each maps its paper's parameters to the shared state-space form."""
