"""``python -m tvp_bayes`` is the command ``tvp-bayes``."""

from tvp_bayes._cli.main import main

if __name__ == "__main__":
    main()
