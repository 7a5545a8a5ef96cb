"""A lab from inside its sandbox: its state, and the processes and I/O around that."""
