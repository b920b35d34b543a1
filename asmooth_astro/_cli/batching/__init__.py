"""The table and the jobs of the ``batch`` subcommand."""
