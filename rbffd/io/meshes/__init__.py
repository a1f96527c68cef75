"""One file for each format of mesh. Each has a ``parse`` that gives a ``Mesh``, and ``formats.py`` lists them."""
