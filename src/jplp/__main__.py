"""`python -m jplp` is the `jplp` command."""

from jplp.cli.main import main

if __name__ == "__main__":
    main(prog_name="jplp")
