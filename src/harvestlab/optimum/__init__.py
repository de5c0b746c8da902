"""What the best possible policy achieves."""
