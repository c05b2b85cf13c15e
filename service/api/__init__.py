"""HTTP: the gateway that every request passes, and one module of routes per resource."""
