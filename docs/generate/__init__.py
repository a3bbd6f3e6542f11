"""Makes the reference from the docstrings and the help: python -m docs.generate

The pages are committed, so that they can be read without building the site.
"""
