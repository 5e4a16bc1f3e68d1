"""The result of any method: sampling, verification, storage and plots."""
