"""The program version, read by the build."""

VERSION = "0.2.0"
