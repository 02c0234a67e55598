"""The speed targets, each measured side by side with its yardstick in one run."""
