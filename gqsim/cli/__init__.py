"""The `gqsim` command."""
