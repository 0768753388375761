"""From files, frames and arguments to checked arrays."""
