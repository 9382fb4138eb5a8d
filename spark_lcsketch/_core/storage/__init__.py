"""Write sketches as bytes, and read and check stored ones.

format.py     bytes to `Sketches` and back: the headers are read, and the bodies stay bytes
contents.py   read those bodies, when a merge or a query needs them
checks.py     refuse headers and bodies that no writer makes
errors.py     what is then raised

May import: _values, _kernels.
"""
