"""``python -m twsf_xr`` is ``twsf``."""

from twsf_xr.cli import main

if __name__ == "__main__":
    main(prog_name="twsf")
