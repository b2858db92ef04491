"""Where the boards of a golden window come from: capture files, stored runs, or `learn`."""
