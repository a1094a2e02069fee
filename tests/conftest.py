import os

from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

os.environ.setdefault("MPLBACKEND", "agg")
# The matrices are small, and the suite already runs one process on each core.
threadpool_limits(1)
