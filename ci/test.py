"""Run the tests, installing what they need first: python ci/test.py [arguments for pytest]"""

import os
import sys

from environment import project_environment, python

# Two workers with several BLAS threads each are slower than one worker.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A file's tests share a cluster or a fit, so each file stays on one worker.
WORKERS = ("--numprocesses=2", "--dist=loadfile")

if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    python(project_environment("test"), "-m", "pytest", *WORKERS, *sys.argv[1:])
