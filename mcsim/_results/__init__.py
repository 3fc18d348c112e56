"""Read a run: tables, frames, figures and verification."""
