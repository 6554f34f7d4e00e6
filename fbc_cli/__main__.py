"""`python -m fbc_cli` is `fbc`, also where that is not on the path."""

from fbc_cli.main import main

if __name__ == "__main__":
    main()
