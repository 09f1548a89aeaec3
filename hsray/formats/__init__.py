"""Reading and writing files: job documents, designs, layouts and S-parameters.

A reader's `InputError` says what is wrong with the file, as in "is a damaged NPY file.". The
caller puts the file's name before it, with `text.reading`.
"""
