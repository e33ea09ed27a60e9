"""The routes that peers.py and scaling.py time, and the means to time them."""
