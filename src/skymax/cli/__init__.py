"""The command line: one module for each subcommand, with `configure(parser)` and `main(args)`.

These modules only parse arguments, and leave the work to `stages` and `pipeline`. `main.COMMANDS` lists them.
"""
