"""``python -m jaxnnts``."""

from jaxnnts._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
