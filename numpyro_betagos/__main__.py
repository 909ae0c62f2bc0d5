"""``python -m numpyro_betagos`` is the ``betagos`` command."""

from numpyro_betagos.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
