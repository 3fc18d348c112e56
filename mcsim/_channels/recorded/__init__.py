"""Recorded channels: files that hold one draw of the links a row. See docs/channels.md.

`recording.open_recording` takes these steps:

1. `readers` tells the format. `containers`, `hdf5` and `octave_text` list a file's arrays, and
   `in_memory` those of a Python object. `variables` chooses one, of which `arrays` makes a table.
   For text, `table_shape`, `text_rows` and `text_table` make the table.
2. `columns` chooses the links among its columns, by their names if it can.
3. `evidence` decides what the values mean, and `values` turns them into checked power gains.
"""
