"""The version numbers, in a module that packaging can read without importing anything."""

VERSION = "0.1.0"

ENGINE_VERSION = 3
"""Each task records it. Within one version a job always gives the same bits."""
