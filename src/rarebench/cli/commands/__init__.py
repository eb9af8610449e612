"""A module per subcommand, named after it. Each has `describe(parser)` and `run(arguments)`."""
