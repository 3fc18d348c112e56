"""Result files, and the progress of runs that are not finished. See docs/file-format.md."""
