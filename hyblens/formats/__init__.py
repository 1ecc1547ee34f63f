"""Reading and writing files.

Read `loading` first: it recognizes a file by its content, and hands it to `native` (our own files),
`triqs_archives`, `w2dynamics` or `fcidump`. What these share lies in `common`.
"""
