"""The extended surface network of Guilbert et al. (2023), one step a module.

In order: `ties`, `triangulation`, `shores`, `thalwegs`, `ridges`, `faces`, `flow`, `coordinates`.
"""
