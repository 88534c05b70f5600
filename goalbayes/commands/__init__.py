"""One module for each command, and the job around it."""
