"""The order of a job's work: start or resume, iterate, save, and post-process. It holds no physics."""
