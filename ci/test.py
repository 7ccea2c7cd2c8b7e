"""Run the tests, installing what they need first: python ci/test.py [arguments for pytest]

With --quick, it runs three fast tests of each file of the core.
"""

import sys

from environment import project_environment, pytest

if __name__ == "__main__":
    pytest(project_environment("test"), *sys.argv[1:])
