"""The `myoexo` command."""
