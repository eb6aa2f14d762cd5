"""Topics, message schemas and transports."""
