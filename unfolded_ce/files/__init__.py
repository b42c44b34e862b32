"""Reading and writing arrays, channels, configs and checkpoints."""
