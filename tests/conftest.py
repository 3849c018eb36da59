import os

from hypothesis import settings

from hpcdmft.runtime import launcher

launcher.default_to_one_thread()
os.environ.pop("SLURM_JOB_END_TIME", None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
