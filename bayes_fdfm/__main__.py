"""``python -m bayes_fdfm``."""

from bayes_fdfm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
