"""The command line: commands, problem files and expressions."""
