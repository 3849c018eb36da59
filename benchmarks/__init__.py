"""Speed measurements. Run them from the top of the checkout, on a machine that does nothing else."""
