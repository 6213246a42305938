"""`python -m pmutool`."""

from pmutool.cli import main

if __name__ == "__main__":
    main()
