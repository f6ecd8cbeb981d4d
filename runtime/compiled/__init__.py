"""All that runs in real time. Nothing here allocates, takes a lock or needs the GIL.

State lives in numpy records, whose layout heads the file that uses it.
"""
