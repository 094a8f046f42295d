"""Physical rules on recent samples. Each may trip or warn, and can do nothing else."""
