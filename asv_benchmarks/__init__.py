"""Speed and accuracy benchmarks of softbct."""
