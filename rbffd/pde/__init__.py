"""Boundary value problems. The discretization is made once, and an equation is only numbers fed to it.

``steps.py`` takes the five steps in order. Each has a folder: ``geometry``, ``plan``, ``sample``, ``assemble`` and
``solve``. They work with the kinds of rows in ``rows``, the singular functions in ``singular``, the finite elements
in ``patches``, and the evaluation of users' data in ``data``. ``results`` reads a solution off the same plan, and
``system.py`` holds it all for the user.
"""
