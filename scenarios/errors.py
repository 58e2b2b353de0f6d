"""A released import path of `parkpermit.errors`."""

from parkpermit.errors import *  # noqa: F403
