"""`python -m gridseam` is the `gridseam` command."""

from gridseam.cli import main

if __name__ == "__main__":
    main()
