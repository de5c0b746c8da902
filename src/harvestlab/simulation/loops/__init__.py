"""The slot loop, and its forms for episodes side by side and for schemes in Python."""
