"""One thin module for each subcommand, each with `configure(parser)` and `main(args)`."""
