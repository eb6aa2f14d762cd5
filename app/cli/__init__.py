"""The command line. Modules here import numerical libraries only inside a command."""
